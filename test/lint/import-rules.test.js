import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
import { ROOT, scratch } from "../support/scratch.js";

const FOLDERS = JSON.parse(readFileSync(join(ROOT, "tsconfig.json"), "utf8")).include;

function cruise(cwd, outputType = "json") {
  const args = ["--config", join(ROOT, ".dependency-cruiser.js"), "--output-type", outputType, "."];
  return spawnSync(join(ROOT, "node_modules/.bin/depcruise"), args, { cwd, encoding: "utf8", maxBuffer: 2 ** 26 });
}

const FORMS = {
  value: (path) => `import { value } from "${path}";`,
  type: (path) => `import type { Type } from "${path}";`,
  inlineType: (path) => `import { type Type } from "${path}";`,
  exportedType: (path) => `export type { Type } from "${path}";`,
  exportAll: (path) => `export * from "${path}";`,
  dynamic: (path) => `export class Lazy { async #load(): Promise<unknown> { return await import("${path}"); } }`,
};

/** A tree that has just these imports, each given as `[from, to, form]`. */
function treeWith(imports) {
  const files = Object.fromEntries(imports.map(([, to]) => [to, "export interface Type {}"]));
  for (const [from, to, form = "type"] of imports) files[from] = FORMS[form](`./${relative(dirname(from), to)}`);
  return scratch(files);
}

const violationsIn = (folder) =>
  JSON.parse(cruise(folder).stdout)
    .summary.violations.map(({ rule, from }) => `${from} ${rule.name}`)
    .sort();

test("each folder may import its own layers, and is stopped from importing any other", () => {
  const controllers = "controller engine sources templates kube";
  const allowed = {
    engine: "templates sources",
    "agent-config": "plan",
    agent: "engine sources plan agent-config templates",
    certs: "kube",
    webhook: "plan templates certs kube",
    controller: controllers,
    operator: controllers,
    csi: controllers,
    cli: FOLDERS.join(" "),
  };
  const pairs = FOLDERS.flatMap((from) => [...FOLDERS, "test"].map((to) => [from, to]));
  const forbidden = pairs.filter(([from, to]) => !`base ${from} ${allowed[from] ?? ""}`.split(" ").includes(to));
  expect(violationsIn(treeWith(pairs.map(([from, to]) => [`${from}/to-${to}.ts`, `${to}/target.ts`])))).toEqual(
    forbidden.map(([from, to]) => `${from}/to-${to}.ts ${from}-imports`).sort(),
  );
});

test("the engine knows no vendor, sources stay apart, and no cycle, new folder or missing file passes", () => {
  const tree = treeWith([
    ["engine/to-interface.ts", "sources/source.ts"],
    ["engine/to-vault.ts", "sources/vault/client.ts"],
    ["engine/deep/to-http.ts", "sources/http/transport.ts"],
    ["sources/vault/to-own.ts", "sources/vault/client.ts"],
    ["sources/vault/to-interface.ts", "sources/source.ts"],
    ["sources/vault/to-http.ts", "sources/http/transport.ts"],
    ["sources/other/to-vault.ts", "sources/vault/client.ts"],
    ["sources/http/to-vault.ts", "sources/vault/client.ts"],
    ["plan/a.ts", "plan/b.ts"],
    ["plan/b.ts", "plan/a.ts"],
    ["novel/to-base.ts", "base/errors.ts"],
  ]);
  expect(violationsIn(tree)).toEqual([
    "engine/deep/to-http.ts engine-knows-no-vendor",
    "engine/to-vault.ts engine-knows-no-vendor",
    "novel/to-base.ts known-folders",
    "plan/a.ts no-cycles",
    "sources/http/to-vault.ts sources-stay-apart",
    "sources/other/to-vault.ts sources-stay-apart",
  ]);
  const lost = cruise(scratch({ "base/a.ts": FORMS.type("./lost.ts") }), "err-long");
  expect(lost).toMatchObject({ status: 1, stdout: expect.stringContaining("resolvable") });
});

test("type-only imports, dynamic imports and re-exports count like any other", () => {
  const forms = Object.keys(FORMS);
  expect(violationsIn(treeWith(forms.map((form) => [`base/${form}.ts`, "agent/target.ts", form])))).toEqual(
    forms.map((form) => `base/${form}.ts base-imports`).sort(),
  );
});

// Its swc parser passes over `import("./file.ts")` within a type. Write `import type` instead.
test("dependency-cruiser sees every import between the project's files", () => {
  const { modules } = JSON.parse(cruise(ROOT).stdout);
  const seen = new Set(
    modules.flatMap(({ source, dependencies }) => dependencies.map((to) => `${source} ${to.module}`)),
  );
  const written = FOLDERS.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => name.endsWith(".ts"))
      .flatMap((name) =>
        [...readFileSync(join(ROOT, folder, name), "utf8").matchAll(/"(\.\.?\/[\w./-]+\.ts)"/g)].map(
          ([, path]) => `${join(folder, name)} ${path}`,
        ),
      ),
  );
  expect(written).toContain("base/errors.ts ./error-catalogue.ts");
  expect(written.filter((each) => !seen.has(each))).toEqual([]);
});
