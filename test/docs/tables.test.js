import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/scratch.js";

const pagesIn = (folder, recursive) =>
  readdirSync(join(ROOT, folder), { recursive })
    .filter((name) => name.endsWith(".md"))
    .map((name) => join(folder, name));

/** The line numbers of rows that have more or fewer cells than their table's header. */
function unevenRows(markdown) {
  const uneven = [];
  let [inCode, header] = [false, undefined];
  for (const [index, line] of markdown.split("\n").entries()) {
    const text = line.trim();
    if (text.startsWith("```")) inCode = !inCode;
    // A bar ends a cell even between backticks, unless it is escaped.
    const cells =
      !inCode && text.startsWith("|") ? text.replace(/(?<!\\)\|$/, "").split(/(?<!\\)\|/).length : undefined;
    header = cells && (header ?? cells);
    if (cells !== header) uneven.push(index + 1);
  }
  return uneven;
}

test.each([...pagesIn(".", false), ...pagesIn("docs", true), ...pagesIn("test", true)])(
  "every row of a table in %s has as many cells as its header",
  (page) => {
    expect(unevenRows(readFileSync(join(ROOT, page), "utf8")), "line numbers").toEqual([]);
  },
);

test("a stray cell, a missing cell and a bar in code are found, and an escaped bar is let be", () => {
  const table = ["| a | b |", "| - | - |", "| | 1 | 2 |", "| 1 |", "| `x | y` | 2 |", "| `x \\| y` | 2 |", "", "| c |"];
  expect(unevenRows(table.join("\n"))).toEqual([3, 4, 5]);
});
