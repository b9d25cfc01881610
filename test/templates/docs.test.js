import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { functionNames } from "../../templates/functions/catalog.ts";
import { REFUSALS } from "../../templates/functions/refused.ts";
import { LIMITS } from "../../templates/limits.ts";
import { fixture } from "./cases.js";
import { errorOf, render } from "./memory-host.js";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const guide = read("docs/templates.md");
const reference = read("docs/template-functions.md");

const section = (page, title) => page.split(/^## /m).find((part) => part.startsWith(title));
const inCode = (text) => [...text.matchAll(/`([^`]+)`/g)].map(([, code]) => code);
const fenced = (text) => /```\w*\n(.*?)\n```/s.exec(text)[1];

function rows(page, title) {
  const lines = section(page, title).split("\n");
  return lines
    .filter((line) => line.startsWith("| "))
    .slice(2)
    .map((line) =>
      line
        .split("|")
        .slice(1, -1)
        .map((cell) => cell.trim()),
    );
}

const namesIn = (title) => rows(reference, title).flatMap(([names]) => inCode(names));
const asCell = (template) =>
  render(template).then(
    (output) => `\`${output}\``,
    ({ code }) => (code === "MIMIR_INTERNAL" ? code : "fails"),
  );

test("the reference lists every function, and no other", async () => {
  const first = ["Go's own", "Secrets", "Vault Agent's"].flatMap(namesIn);
  const sprig = namesIn("Sprig's");
  expect(new Set([...first, ...sprig, ...sprig.map((name) => `sprig_${name}`)])).toEqual(
    new Set(await functionNames()),
  );
  const taken = inCode(/unless it is one of.*/.exec(reference)[0]);
  expect(new Set(taken)).toEqual(new Set(sprig.filter((name) => first.includes(name))));
});

test("the reference lists every refused function, with the reason that its error gives", async () => {
  expect(namesIn("Refused")).toEqual(REFUSALS.flatMap(({ names }) => names.split(" ")));
  for (const [names, because, remedy] of rows(reference, "Refused")) {
    for (const name of inCode(names))
      expect((await errorOf(`{{ ${name} }}`)).message).toContain(`${name} ${because}. ${remedy}`);
  }
});

const examples = ["Go's own", "Secrets", "Vault Agent's", "Sprig's"].flatMap((title) => rows(reference, title));

test.for(examples.filter(([, example]) => example))("the example for %s is right", async ([, example, result]) => {
  expect(await asCell(inCode(example)[0])).toBe(result);
});

test("each difference from Vault Agent is as recorded on its side, and true on ours", async () => {
  const actual = [];
  for (const { template, output, error } of JSON.parse(fixture("differences.json"))) {
    actual.push([`\`${template}\``, error ? "fails" : `\`${output}\``, await asCell(template)]);
  }
  expect(rows(guide, "Differences").map((row) => row.slice(0, 3))).toEqual(actual);
  expect(actual.filter(([, theirs, ours]) => theirs === ours)).toEqual([]);
});

test("the stated limits are the enforced ones", () => {
  expect(rows(guide, "Limits")).toEqual(Object.values(LIMITS).map(({ most, of }) => [most.toLocaleString("en"), of]));
});

test("the guide lists every error code of the engines", () => {
  const files = readdirSync(new URL("../../templates", import.meta.url), { recursive: true }).filter((name) =>
    name.endsWith(".ts"),
  );
  const codes = files.flatMap((name) => read(`templates/${name}`).match(/MIMIR_[A-Z_]+/g) ?? []);
  expect(new Set(rows(guide, "Errors").flatMap(([code]) => inCode(code)))).toEqual(new Set(codes));
});

test("the guide's templates render, and its error is the real one", async () => {
  expect(await render(fenced(section(guide, "Reading secrets")))).toMatch(
    /^user=webapp\nregion=eu-1\nkey=k-123\npassword='p@ss/,
  );
  expect(await render(fenced(section(guide, "Handlebars")), { engine: "handlebars" })).toBe(
    "user=webapp\nPUBLISHABLE_KEY='pk_demo'\nSECRET_KEY='sk_demo'\n",
  );
  const shown = fenced(section(guide, "Errors"));
  expect((await errorOf(/\| (key.*)/.exec(shown)[1], { name: "app.conf.tmpl" })).message).toBe(shown);
});
