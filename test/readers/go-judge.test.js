import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { builtins } from "../../templates/functions/builtins.ts";
import { functionNames } from "../../templates/functions/catalog.ts";
import { CASES, Dice, mutate, SEED } from "../templates/dice.js";
import { DATA, Generator } from "../templates/generator.js";
import { compile, MemoryHost } from "../templates/memory-host.js";

const PIECES = [
  ..."{}()|$.,:=-+\"'`\\/* \n_0189exié",
  "{{",
  "}}",
  "else",
  "end",
  "range",
  " := ",
  "{{end}}",
  "{{else}}",
  "/*",
  "nil",
];
// The first run on a machine compiles part of Go's library.
const PATIENCE = 600_000;

function verdictsOfGo(templates) {
  const input = JSON.stringify({ Data: DATA, Templates: templates.map((text) => text.toString("base64")) });
  const judge = fileURLToPath(new URL("judge/main.go", import.meta.url));
  try {
    return JSON.parse(execFileSync("go", ["run", judge], { input, maxBuffer: 2 ** 30, timeout: PATIENCE })).map(
      ({ failed, output }) => failed ?? { output: Buffer.from(output ?? "", "base64").toString("latin1") },
    );
  } catch (error) {
    throw error.code === "ENOENT" ? new Error("This test needs Go 1.25 or later on PATH.") : error;
  }
}

async function ourVerdict(text) {
  let stage = "parse";
  try {
    const template = await compile(text);
    stage = "render";
    const host = new MemoryHost({ "api/d": DATA });
    return { output: template.render(host, { onMissingKey() {} }).toString("latin1") };
  } catch (error) {
    if (error.code === "MIMIR_TEMPLATE_LIMIT") return "limit";
    return error.code === "MIMIR_INTERNAL" ? error.message : stage;
  }
}

async function judged(texts) {
  const all = [];
  for (const template of texts) all.push({ template, ours: await ourVerdict(Buffer.from(template)) });
  // Go has no limits, and would count to 2^63.
  const finite = all.filter(({ ours }) => ours !== "limit");
  expect(finite.length).toBeGreaterThan(0.99 * texts.length);
  const verdicts = verdictsOfGo(finite.map(({ template }) => Buffer.from(template)));
  const disagreements = finite
    .map((entry, index) => ({ ...entry, go: verdicts[index] }))
    .filter(({ ours, go }) => JSON.stringify(ours) !== JSON.stringify(go));
  const kinds = verdicts.map((verdict) => (typeof verdict === "string" ? verdict : "output"));
  return {
    share: (wanted) => kinds.filter((kind) => kind === wanted).length / kinds.length,
    shortest: disagreements.sort((a, b) => a.template.length - b.template.length).slice(0, 5),
  };
}

test("random templates render as Go renders them", { timeout: PATIENCE }, async () => {
  const generator = new Generator(new Dice(SEED));
  const { share, shortest } = await judged(Array.from({ length: CASES }, () => generator.template()));
  expect(shortest).toEqual([]);
  expect(share("output")).toBeGreaterThan(0.7);
  expect(share("render")).toBeGreaterThan(0.03);
});

test("damaged templates are accepted or refused as Go does", { timeout: PATIENCE }, async () => {
  const dice = new Dice(`${SEED} damaged`);
  const generator = new Generator(dice);
  // The judge's `secret` is a stand-in, so the call is kept out of the damage.
  const call = '{{ $d := (secret "api/d").Data }}';
  const damaged = () =>
    mutate(dice, generator.template().replaceAll(call, "§"), PIECES).toWellFormed().replaceAll("§", call);
  // Damage can also spell a function that only we have.
  const ours = (await functionNames()).filter((name) => name !== "secret" && !Object.hasOwn(builtins, name));
  const namesOurs = new RegExp(`(?<![.$\\w])(?:${ours.join("|")})\\b`);
  const { share, shortest } = await judged(
    Array.from({ length: CASES }, damaged).filter((text) => !namesOurs.test(text)),
  );
  expect(shortest).toEqual([]);
  expect(share("parse")).toBeGreaterThan(0.3);
  expect(share("output")).toBeGreaterThan(0.1);
});
