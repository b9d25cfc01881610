import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";

const HEAVY = ["handlebars", "re2js", "yaml"];
const folder = mkdtempSync(join(tmpdir(), "mimir-bundle-"));

// As the product is built: CommonJS, with each heavy package in a bundle of its own.
beforeAll(() =>
  build({
    absWorkingDir: fileURLToPath(new URL("../..", import.meta.url)),
    entryPoints: { templates: "./templates/index.ts", ...Object.fromEntries(HEAVY.map((name) => [name, name])) },
    outdir: folder,
    outExtension: { ".js": ".cjs" },
    bundle: true,
    platform: "node",
    supported: { "dynamic-import": false },
    plugins: [
      {
        name: "separate",
        setup: (bundler) =>
          bundler.onResolve({ filter: /^\w+$/ }, ({ path, kind }) =>
            kind !== "entry-point" && HEAVY.includes(path) ? { path: `./${path}.cjs`, external: true } : undefined,
          ),
      },
    ],
  }),
);
afterAll(() => rmSync(folder, { recursive: true }));

const SCRIPT = `
  const [engine, text] = process.argv.slice(1);
  require("./templates.cjs").compileTemplate({ name: "t", engine, text }).then((template) => {
    const loaded = Object.keys(require.cache).map((file) => path.basename(file, ".cjs")).slice(1);
    console.log(JSON.stringify([template.render({}).toString(), loaded]));
  });`;

test.for([
  ["go", '{{ dict "a" 1 | toYAML | upper }}', "A: 1", []],
  ["go", '{{ (parseYAML "a: 1").a }}', "1", ["yaml"]],
  ["go", '{{ regexMatch "a" "a" }}', "true", ["re2js"]],
  ["handlebars", '{{toUpper "a"}}', "A", ["handlebars"]],
])("once built, a %s template loads only what it uses: %s", ([engine, text, output, loaded]) => {
  expect(JSON.parse(execFileSync(process.execPath, ["-e", SCRIPT, engine, text], { cwd: folder }))).toEqual([
    output,
    loaded,
  ]);
});
