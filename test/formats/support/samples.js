import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";

const FIXTURES = join(import.meta.dirname, "../fixtures");

/** The commits that have samples. */
export const RELEASES = readdirSync(FIXTURES);

export const samplesIn = (release, folder) =>
  readdirSync(join(FIXTURES, release, folder)).map((file) => `${folder}/${file.replace(/\.json$/, "")}`);

export const readSample = (release, name) => JSON.parse(readFileSync(join(FIXTURES, release, `${name}.json`), "utf8"));

export function writeSample(release, name, sample) {
  const path = join(FIXTURES, release, `${name}.json`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `${JSON.stringify(sample, null, 1)}\n`);
}

/** Text as a sample holds it: parsed, for people to read and tests to compare, where that loses no byte. */
export function contentOf(text) {
  try {
    const json = JSON.parse(text);
    if (typeof json === "object" && JSON.stringify(json) === text) return { json };
  } catch {
    // It is some other text.
  }
  return { text };
}

export const textOf = ({ json, text }) => text ?? JSON.stringify(json);

export const sha256Of = (value) => createHash("sha256").update(JSON.stringify(value)).digest("hex");

// Optional fields that are newer than a sample. Its release ignores them, so they are left out of comparisons with it.
const ADDED_FIELDS = ["remembered", "clock", "served"];

/** What the release reads of `value`. */
export const withoutAddedFields = (value) =>
  JSON.parse(JSON.stringify(value, (name, item) => (ADDED_FIELDS.includes(name) ? undefined : item)));

const MOVED_BY_RENEWAL = ["endsAt", "dueAt", "confirmedAt", "rotatesAt"];

/** A state file or a record, less what a renewal changes. Its checksum must be the one that a release would compute. */
export function apartFromDeadlines({ sha256, ...stored }) {
  expect(sha256).toBe(sha256Of(stored.state ?? stored.record));
  return JSON.parse(JSON.stringify(withoutAddedFields(stored)), (name, value) =>
    MOVED_BY_RENEWAL.includes(name) ? typeof value : value,
  );
}

/** Every field and its type, as in `.state.holdings[].version.revision: number`. */
export function fieldsOf(value, path = "") {
  if (value === null || typeof value !== "object") return [`${path}: ${value === null ? "null" : typeof value}`];
  const below = (name) => (Array.isArray(value) ? `${path}[]` : `${path}.${name}`);
  const entries = Object.entries(value).filter(([name]) => !ADDED_FIELDS.includes(name));
  return [...new Set(entries.flatMap(([name, item]) => fieldsOf(item, below(name))))].sort();
}

/** The tokens and leases that a state or a record says can be renewed, and when the first of them ends. */
export function renewablesIn(stored) {
  const found = [];
  JSON.stringify(stored, (_, value) => {
    if (value?.term?.renewable) found.push({ id: value.leaseId ?? value.value, endsAt: value.term.endsAt });
    return value;
  });
  return { ids: found.map(({ id }) => id).sort(), firstEnd: Math.min(...found.map(({ endsAt }) => endsAt)) };
}
