import { readFileSync } from "node:fs";

export function fixture(name) {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
}

/** The store that the cases were recorded from. Write it to a real store as text: one number needs all its digits. */
export const storeText = fixture("store.json");

/** What OpenBao's agent made of each template: `expected` is the file's bytes, or undefined if it failed. */
export const recordedCases = ["cases.json", "functions.json"]
  .flatMap((name) => JSON.parse(fixture(name)))
  .map(({ group, template, output, outputBase64, error }) => ({
    group,
    template,
    expected: error ? undefined : Buffer.from(outputBase64 ?? output, outputBase64 === undefined ? "utf8" : "base64"),
  }));
