import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { BUDGET } from "../../controller/render/budget.ts";

function limitsIn(page) {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  const section = text.split(/^## /m).find((part) => part.startsWith("Budget"));
  return [...section.matchAll(/^\| ([\d,]+) +\| (.+?) +\|$/gm)].map(([, most, of]) => `${most} ${of}`);
}

test("the pages of the operator and the CSI provider state every limit of the budget", () => {
  const limits = Object.values(BUDGET).map(({ most, of }) => `${most.toLocaleString("en")} ${of}`);
  expect([...limitsIn("operator.md"), ...limitsIn("csi.md")].sort()).toEqual(limits.sort());
});
