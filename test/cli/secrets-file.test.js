import { join } from "node:path";
import { expect, test } from "vitest";
import { envFileRenderer, keyFileRenderers } from "../../agent/renderers/listed-secrets.ts";
import { textOf } from "../../base/json.ts";
import { SecretsFile } from "../../sources/secrets-file/index.ts";
import { emptyPlan } from "../../webhook/annotations/injection.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { scratch } from "../support/scratch.js";
import { mimirOn, podText } from "./manifests.js";

async function keysOf(text) {
  const file = new SecretsFile(join(scratch({ secrets: text }), "secrets"));
  const { secret } = await file.read({ kind: "read", path: "a/b", args: [] });
  return Object.fromEntries([...secret.values].map(([key, value]) => [key, textOf(value)]));
}

const AS_TYPED = [
  "0440",
  "0o17",
  "0x1F",
  "1e3",
  "1.10",
  "+1",
  "-0",
  ".inf",
  "1_000",
  "12:30",
  "2024-01-31",
  "yes",
  "off",
];

test.each([...AS_TYPED, "null", "true", "12345678901234567890123", "a#b", "a!b&c*d"])(
  "the unquoted value %s stays as it was typed",
  async (value) => expect(await keysOf(`a/b:\n  key: ${value} # a comment\n`)).toEqual({ key: value }),
);

test.each([
  ["!Canary", /starts with !/],
  ["!!Canary", /starts with !/],
  ["! Canary", /starts with !/],
  ["&Canary", /starts with &/],
  ["*Canary", /no anchor/],
  ["#Canary", /has no value/],
  ["{Canary}", /has no value/],
  ["{{Canary}}", /unquoted \{\{/],
  ["@Canary", /Quote the value/],
  ["!!binary Canary", /is text/],
])("the unquoted value %j is refused at its line, and not shown", async (value, reason) => {
  const { message } = await keysOf(`a/b:\n  key: ${value}\n  other: x\n`).catch((error) => error);
  expect(message).toMatch(reason);
  expect(message).toMatch(/secrets:2:\d+: /);
  expect(message).not.toContain("Canary");
});

async function rendered(secrets) {
  const template = '{{ with secret "a/b" }}{{ .Data.key | toJSON }}{{ end }}';
  return mimirOn({ secrets, template }, ["render", "template", "--secrets", "secrets"]);
}

test.each([
  ["", '""'],
  ["# none yet", '""'],
  ["|", '""'],
  ["False", "false"],
  ["TRUE", "true"],
])("the value %j is %s", async (value, stdout) => {
  expect(await rendered(`a/b:\n  key: ${value}\n  other: x\n`)).toMatchObject({ code: 0, stdout, stderr: "" });
});

test.each([
  ["5432 #Canary", "5432", "as a comment"],
  ["&Canary rest", '"rest"', "starts with &"],
  ["~", '""', "no value"],
])("the value %j is %s, with a warning that does not show it", async (value, stdout, reason) => {
  const result = await rendered(`a/b:\n  key: ${value}\n`);
  const stderr = expect.stringMatching(new RegExp(`^Warning: MIMIR_YAML secrets:2:\\d+: .*${reason}.*\\n$`));
  expect(result).toMatchObject({ code: 0, stdout, stderr });
  expect(result.stderr).not.toContain("Canary");
});

test.each([
  ["as yq writes it", "x/y: &one {a: b}\na/b: {!!merge <<: *one}"],
  ["of an alias of a list", "x/y: {all: &all [{a: b}]}\na/b: {<<: *all}"],
])("a merge %s works", async (_, text) => expect(await keysOf(text)).toEqual({ a: "b" }));

test("a value that a comma cuts in two is refused, and not shown", async () => {
  const { message } = await keysOf("a/b: {key: pass,Canary}").catch((error) => error);
  expect([message.includes("has no value"), message.includes("Canary")]).toEqual([true, false]);
});

test.each(["a/b:\n  key: a\n  key: b", 'a/b:\n  1: a\n  "1": b', "a/b: {k: a}\n\na/b: {k: b}"])(
  "%j is refused for its repeat",
  (text) => expect(keysOf(text)).rejects.toThrow(/secrets:3:\d+: A key is given twice/),
);

test("quotes, tags of YAML's own, anchors and merges work", async () => {
  const text = `x/one: &one {a: "", b: '!x #y', c: &c !!str 1}\nx/two: &two {a: no, d: no}\na/b: {d: *c, <<: [*one, *two]}`;
  expect(await keysOf(text)).toEqual({ a: "", b: "!x #y", c: "1", d: "1" });
});

test("an alias bomb is refused", async () => {
  const levels = Array.from({ length: 40 }, (_, n) => `  a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
  await expect(keysOf(`a/b:\n  a0: &a0 x\n${levels.join("\n")}`)).rejects.toThrow("aliases expand");
});

const manyKeys = (count) => `a/b:\n${Array.from({ length: count }, (_, n) => `  key${n}: value${n}\n`).join("")}`;

// The files stay in memory: making and removing that many takes a disk longer than all else.
test("100,000 keys become files and variables", async () => {
  const file = new SecretsFile(join(scratch({ secrets: manyKeys(100_000) }), "secrets"));
  const { secret } = await file.read({ kind: "read", path: "a/b", args: [] });
  const plan = { ...emptyPlan(DEFAULT_POLICY), secrets: [{ path: "a/b" }] };
  const [keys, env] = [...keyFileRenderers(plan), envFileRenderer(plan)].map((each) =>
    each.render({ secret: () => secret }),
  );
  expect(keys.size).toBe(100_000);
  expect(env.get("secrets.env").bytes.includes("A_B_KEY99999='value99999'")).toBe(true);
});

test("run lists the first of many files, and counts the rest", async () => {
  const files = { secrets: manyKeys(25), pod: podText("mimir.norncorp.com/secrets: a/b") };
  const { stderr } = await mimirOn(files, ["run", "pod", "--out", "out", "--secrets", "secrets", "--once"]);
  expect(stderr).toMatch(/^Wrote 26 files to out:\n( {2}out\/\S+\n){20} {2}and 6 more\n$/);
});
