import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MIMIR, mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";

const store = useStore({ tls: true });

function render(text, { secrets, flags = [], name = "t.tmpl" } = {}) {
  const folder = scratch({ [name]: text, ca: store.caCert, secrets: secrets ?? "" });
  const source =
    secrets === undefined
      ? ["--store-address", store.address, "--store-ca-cert", join(folder, "ca")]
      : ["--secrets", join(folder, "secrets")];
  return mimir(["render", join(folder, name), ...source, ...flags], { MIMIR_TOKEN: store.rootToken });
}

test("it prints the template's bytes and nothing else", async () => {
  await store.put("secret/app", { k: "é" });
  expect(await render('a={{ secret "secret/app" "k" }}\r\nb')).toEqual({ code: 0, stdout: "a=é\r\nb", stderr: "" });
});

test("it reads standard input, takes other delimiters, and prints bytes that are not text", () => {
  const [node, ...args] = [...MIMIR, "render", "-", "--delimiters", "[[ ]]", "--store-address", store.address];
  const { stdout } = spawnSync(node, args, { input: '{{}}[[ "\\xff\\x00" ]]', env: { VAULT_TOKEN: "unused" } });
  expect(stdout).toEqual(Buffer.from("{{}}\xff\0", "latin1"));
});

test("a failure prints no part of the output", async () => {
  expect(await render('start {{ secret "secret/absent" "k" }}')).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^MIMIR_SECRET_MISSING \S*t.tmpl:1:\d+: .*secret\/data\/absent/),
  });
});

test("a template that does not exist is named", async () => {
  const { code, stderr } = await mimir(["render", "absent.tmpl", "--store-address", store.address]);
  expect([code, stderr]).toEqual([1, "MIMIR_FILE_READ absent.tmpl: There is no such file. Check the path.\n"]);
});

describe("a secrets file", () => {
  test("keeps each value as it was typed", async () => {
    const secrets =
      "a/b:\n  pin: 0123\n  id: 12345678901234567890\n  version: 1.10\n  word: no\n  10: ten\n  list: [1, true]\n";
    const text = ["pin", "id", "version", "word", "10", "list"].map((key) => `{{ secret "a/b" "${key}" }}`).join(" ");
    expect((await render(text, { secrets })).stdout).toBe("0123 12345678901234567890 1.10 no ten [1 true]");
  });

  test("gives the KV v2 shape where either side writes /data/", async () => {
    const secrets = '{"secret/data/two": {"k": "2"}, "/secret/one/": {"k": "1"}}';
    const text =
      '{{ (secret "secret/two").Data.data.k }} {{ (secret "secret/data/one").Data.data.k }} {{ (secret "secret/one").Data.k }}';
    expect((await render(text, { secrets })).stdout).toBe("2 1 1");
  });

  test("may be UTF-16 and use anchors", async () => {
    const secrets = Buffer.from("\ufeffa/base: &base {k: é}\r\na/b: {<<: *base, other: x}\r\n", "utf16le");
    expect((await render('{{ secret "a/b" "k" }}', { secrets })).stdout).toBe("é");
  });

  test.each([
    ['a/b: {k: "canary\\q"}', /secrets:1:\d+: A backslash/],
    ["a/b:\n  k: canary: canary\n", /secrets:2:\d+: /],
    ["a/b:\n  k: *canary\n", /alias has no anchor/],
    ["a/b: canary", /"a\/b" does not hold a map of keys/],
    ["canary", /not a map from paths to keys/],
    ["a/c: {k: canary}", /has no secret at this path. Did you mean a\/c\?/],
  ])("%j is refused without its values being shown", async (secrets, message) => {
    const { code, stderr } = await render('{{ secret "a/b" "k" }}', { secrets });
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).not.toContain("canary");
  });
});
