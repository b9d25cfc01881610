import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { podWith } from "../support/admission.js";
import { mimir, scratch } from "../support/scratch.js";
import { mimirOn } from "./manifests.js";

const TEMPLATE = '{{ secret "a/b" "absent" }}';

describe.each([
  ["an escape", "\x1b", "\\u001b"],
  ["a C1 control", "\x9b", "\\u009b"],
  ["a right-to-left override", "\u202e", "\\u202e"],
  ["a zero-width space", "\u200b", "\\u200b"],
  ["a tag character", "\u{e0041}", "\\udb40\\udc41"],
])("%s", (_, character, escaped) => {
  const name = `a${character}b`;
  const secrets = JSON.stringify({ "a/b": { [name]: "value" } });
  const pod = podWith({ secrets: "a/b", [name]: "x" });

  function expectEscaped({ stdout, stderr }) {
    expect(stdout + stderr).toContain(`a${escaped}b`);
    expect(stdout + stderr).not.toContain(character);
  }

  test.each([
    ["a key's name", { t: TEMPLATE, secrets }, ["render", "t", "--secrets", "secrets"]],
    ["an annotation's name", { pod: JSON.stringify(pod) }, ["lint", "-f", "pod"]],
    ["a JSON report", { pod: JSON.stringify(pod) }, ["lint", "-f", "pod", "-o", "json"]],
    ["a file's name", {}, ["inject", "-f", name]],
    ["an unknown flag", {}, ["lint", `--${name}`]],
    ["an unknown flag of the agent", {}, ["agent", `--${name}`]],
  ])("in %s is shown escaped", async (_, files, args) => expectEscaped(await mimirOn(files, args)));

  test("in the agent's status is shown escaped", async () => {
    const files = [{ file: name, error: { code: "MIMIR_DENIED", message: name } }];
    const folder = scratch({ "status.json": JSON.stringify({ files }) });
    expectEscaped(await mimir(["agent", "status", "--state-dir", folder]));
  });

  test("in a manifest is injected as an escape that means the same", async () => {
    const text = `kind: ConfigMap\ndata:\n  key: |\n    ${name}\n`;
    for (const format of ["yaml", "json"]) {
      const { stdout } = await mimirOn({ text }, ["inject", "-f", "text", "-o", format]);
      expect(stdout).not.toContain(character);
      expect(parse(stdout).data.key).toBe(`${name}\n`);
    }
  });

  test("in a rendered template stays as it is", async () => {
    const folder = scratch({ t: name, secrets });
    expect((await mimir(["render", join(folder, "t"), "--secrets", join(folder, "secrets")])).stdout).toBe(name);
  });
});

test("a line end in a key's name cannot forge a line", async () => {
  const files = { t: TEMPLATE, secrets: JSON.stringify({ "a/b": { "a\nforged": "value" } }) };
  const { stderr } = await mimirOn(files, ["render", "t", "--secrets", "secrets"]);
  expect(stderr).toContain("a\\nforged");
});
