import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ERROR_CATALOGUE } from "../../base/error-catalogue.ts";
import { csiCommand } from "../../cli/servers/csi.ts";
import { operatorCommand } from "../../cli/servers/operator.ts";
import { webhookCommand } from "../../cli/servers/webhook.ts";
import { ROOT } from "../support/scratch.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const filesBelow = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(join(ROOT, path)).isFile());

const CODES = Object.keys(ERROR_CATALOGUE);
const SOURCES = JSON.parse(read("tsconfig.json"))
  .include.flatMap(filesBelow)
  .filter((path) => path !== "base/error-catalogue.ts");

/** Environment variables, which are spelt like codes. */
const VARIABLES = [
  ...[webhookCommand(), operatorCommand(), csiCommand()].flatMap(({ options }) => options.map(({ envVar }) => envVar)),
  ...[
    "PLAN",
    "TOKEN",
    "MEMORY_LIMIT",
    "CODE_CACHE",
    "SAVE_CODE_CACHE",
    "SUPERVISOR",
    "TEMPLATE_CASES",
    "TEMPLATE_SEED",
    "WRAPPED",
  ].map((name) => `MIMIR_${name}`),
];

test("the page of errors is what the catalogue gives", () => {
  const check = spawnSync(process.execPath, ["scripts/errors-page.js", "--check"], { cwd: ROOT, encoding: "utf8" });
  expect(check).toMatchObject({ status: 0, stderr: "" });
});

test("the codes are in alphabetical order", () => {
  expect(CODES).toEqual(CODES.toSorted());
});

test("every code in the catalogue is raised somewhere", () => {
  const comparisons = /[=!]== "MIMIR_\w+"|\[("MIMIR_\w+",?\s*)+\]/g;
  const source = SOURCES.map(read).join("\n").replace(comparisons, "");
  expect(CODES.filter((code) => !source.includes(`"${code}"`))).toEqual([]);
});

test("every code in the docs, the chart, a script or a string of the source is in the catalogue", () => {
  const others = ["docs", "examples", "manifests", "image", "scripts", ".ci"].flatMap(filesBelow);
  const topLevel = readdirSync(ROOT).filter((name) => name.endsWith(".md"));
  const constants = SOURCES.flatMap((path) => read(path).match(/(?<=const )MIMIR_\w+/g) ?? []);
  const known = [...CODES, ...VARIABLES, ...constants];
  const unknown = [...topLevel, ...others, ...SOURCES].flatMap((path) =>
    (read(path).match(/\bMIMIR_[A-Z_]*[A-Z]\b/g) ?? [])
      .filter((name) => !known.includes(name))
      .map((name) => `${path}: ${name}`),
  );
  expect(unknown).toEqual([]);
});

test("the product imports only the catalogue's type, so that no bundle carries its text", () => {
  const importers = SOURCES.flatMap((path) => read(path).match(/^.*error-catalogue\.ts".*$/gm) ?? []);
  expect(importers).toEqual(['import type { ERROR_CATALOGUE } from "./error-catalogue.ts";']);
});
