import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { MAY_IMPORT } from "../../.dependency-cruiser.js";
import { ROOT } from "../support/scratch.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const PAGES = readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`);

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("the README leads to every page", () => {
  expect(PAGES.filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});

test("every link leads to a file, and to a heading in it", () => {
  const broken = ["README.md", "CONTRIBUTING.md", ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test("the architecture page has the import rules that the linter holds the code to", () => {
  const rows = [...read("docs/architecture.md").matchAll(/^\| (`[\w-]+\/`[^|]*)\|[^|]*\|([^|]*)\|$/gm)];
  const rules = rows.flatMap(([, folders, imports]) =>
    folders.match(/[\w-]+/g).map((folder) => [folder, imports.match(/[\w-]+/g) ?? []]),
  );
  expect(rules.map(([folder]) => folder).sort()).toEqual(JSON.parse(read("tsconfig.json")).include);
  const documented = Object.fromEntries(rules.filter(([, imports]) => !imports.includes("all")));
  expect({ ...documented, cli: MAY_IMPORT.cli }).toEqual(MAY_IMPORT);
});
