import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ENV_FORMATS } from "../../plan/plan.ts";
import { DEFAULTS, FILE_ANNOTATIONS, POD_ANNOTATIONS } from "../../webhook/annotations/schema.ts";
import { ROOT } from "../support/scratch.js";

/** The rows of the tables under one heading, whose first cell is code. */
function rowsOf(page, heading) {
  const section = readFileSync(join(ROOT, "docs", page), "utf8")
    .split(`\n## ${heading}\n`)[1]
    .split("\n## ")[0];
  const rows = section.split("\n").filter((line) => line.startsWith("| `"));
  return rows.map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

const namesOf = (rows) => rows.map(([name]) => name.replaceAll("`", "")).sort();

test("the reference lists every annotation, and no other", () => {
  expect(namesOf(rowsOf("annotations.md", "For the pod"))).toEqual(Object.keys(POD_ANNOTATIONS).sort());
  expect(namesOf(rowsOf("annotations.md", "For one file"))).toEqual(
    Object.keys(FILE_ANNOTATIONS)
      .map((kind) => `${kind}-NAME`)
      .sort(),
  );
});

test("the defaults that it gives as code are the schema's", () => {
  const rows = rowsOf("annotations.md", "For the pod").filter(([, , given]) => given.startsWith("`"));
  expect(Object.fromEntries(rows.map(([name, , given]) => [name.slice(1, -1), given.slice(1, -1)]))).toEqual(DEFAULTS);
});

test("every env format is described", () => {
  expect(namesOf(rowsOf("legacy-apps.md", "Env files").slice(1))).toEqual([...ENV_FORMATS].sort());
});
