import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";
import { buildOptions } from "../../scripts/bundles.js";

const folder = mkdtempSync(join(tmpdir(), "mimir-bundle-"));

// The product's own build, with one more bundle that exposes the template engine.
beforeAll(() =>
  build({
    ...buildOptions,
    entryPoints: { ...buildOptions.entryPoints, templates: "./templates/index.ts" },
    outdir: folder,
  }),
);
afterAll(() => rmSync(folder, { recursive: true }));

const SCRIPT = `
  const [engine, text] = process.argv.slice(1);
  require("./templates.cjs").compileTemplate({ name: "t", engine, text }).then((template) => {
    const loaded = Object.keys(require.cache).map((file) => /(?:lib|template)-([^/]+)\\.cjs$/.exec(file)?.[1]).filter(Boolean);
    console.log(JSON.stringify([template.render({}).toString(), loaded]));
  });`;

test.for([
  ["go", '{{ dict "a" 1 | toYAML | upper }}', "A: 1", []],
  ["go", '{{ (parseYAML "a: 1").a }}', "1", ["yaml"]],
  ["go", '{{ regexMatch "a" "a" }}', "true", ["re2js"]],
  ["go", '{{ (semver "1.2").Minor }}', "2", ["stdlib"]],
  ["go", '{{ decryptAES "a" "" }}x', "x", ["stdlib", "crypto"]],
  ["handlebars", '{{toUpper "a"}}', "A", ["handlebars"]],
])("once built, a %s template loads only what it uses: %s", ([engine, text, output, loaded]) => {
  expect(JSON.parse(execFileSync(process.execPath, ["-e", SCRIPT, engine, text], { cwd: folder }))).toEqual([
    output,
    loaded,
  ]);
});
