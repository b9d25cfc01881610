import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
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
  const broken = ["README.md", ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test("each folder imports only what the architecture page says", () => {
  const rows = [...read("docs/architecture.md").matchAll(/^\| (`\w+\/`[^|]*)\|[^|]*\|([^|]*)\|$/gm)];
  const rules = rows.flatMap(([, folders, imports]) =>
    folders.match(/\w+/g).map((folder) => [folder, imports.match(/\w+/g) ?? []]),
  );
  expect(rules.map(([folder]) => folder).sort()).toEqual(JSON.parse(read("tsconfig.json")).include);
  for (const [folder, allowed] of rules.filter(([, imports]) => !imports.includes("all"))) {
    const files = readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.endsWith(".ts"));
    const imported = files.flatMap((name) =>
      [...read(join(folder, name)).matchAll(/(?:from |import\()"(\.\.\/[^"]+)"/g)].map(
        ([, path]) => relative(ROOT, join(ROOT, folder, dirname(name), path)).split("/")[0],
      ),
    );
    expect(
      [...new Set(imported)].filter((other) => ![folder, "base", "package.json", ...allowed].includes(other)),
      folder,
    ).toEqual([]);
  }
});
