import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MIMIR, ROOT, scratch } from "../support/scratch.js";
import { mimirOn, podText } from "./manifests.js";

const FILES = { "pod.yaml": podText(), secrets: "secret/app: {key: value}", template: "text" };
const LOCAL = ["--secrets", "secrets", "--out", "out", "--once"];

/** Runs `script` in bash, in a new folder that holds `files`. */
function shell(script, files = FILES) {
  const args = ["--norc", "-o", "pipefail", "-c", `mimir() { "${MIMIR.join('" "')}" "$@"; }; ${script}`];
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr });
    execFile("bash", args, { cwd: scratch(files), env: { PATH: process.env.PATH }, timeout: 50_000 }, done);
  });
}

describe("a file", () => {
  test.each([["lint"], ["inject"], ["run", ...LOCAL]])(
    "may be given to %s with or without -f",
    async (name, ...flags) => {
      const plain = await mimirOn(FILES, [name, "pod.yaml", ...flags]);
      expect(plain).toEqual({ ...(await mimirOn(FILES, [name, "-f", "pod.yaml", ...flags])), code: 0 });
    },
  );

  test("may be given to render with -f", async () => {
    expect((await mimirOn(FILES, ["render", "-f", "template", "--secrets", "secrets"])).stdout).toBe("text");
  });

  test.each(["pod.yaml files.yaml", "-f pod.yaml files.yaml", "-f pod.yaml -f files.yaml", "."])(
    "is told from the command in: run %s",
    async (manifests) => {
      const files = {
        ...FILES,
        "pod.yaml": podText("mimir.norncorp.com/templates: files"),
        "files.yaml": "kind: ConfigMap\nmetadata: {name: files}\ndata: {a.json.tmpl: text}",
      };
      for (const command of ["-- cat out/a.json", "cat out/a.json"])
        expect((await shell(`mimir run ${manifests} ${LOCAL.join(" ")} ${command}`, files)).stdout).toBe("text");
    },
  );

  test("is not taken from after --", async () => {
    const { code, stderr } = await mimirOn(FILES, ["run", ...LOCAL, "--", "pod.yaml"]);
    expect([code, stderr]).toEqual([2, expect.stringContaining("No manifest is named")]);
  });
});

describe.each([["lint"], ["inject", "--vault-annotations"], ["run", ...LOCAL]])("mimir %s", (name, ...flags) => {
  async function said(text) {
    const { stdout, stderr } = await mimirOn({ ...FILES, "pod.yaml": text }, [name, "pod.yaml", ...flags]);
    return name === "lint" ? stdout : stderr;
  }

  test("speaks of unquoted numbers and booleans as they were typed", async () => {
    const own = await said(podText("mimir.norncorp.com/perms: 0440\nmimir.norncorp.com/env: yes"));
    expect(own).toContain("An unquoted 0440 is a number");
    expect(own).toContain("An unquoted yes is a boolean");
    const vault = podText("vault.hashicorp.com/agent-inject-perms-a: 0o640").replace(
      /mimir.*inject/,
      "vault.hashicorp.com/agent-inject",
    );
    expect(await said(vault)).toContain("An unquoted 0o640 is a number");
  });

  test("warns of each annotation of which YAML drops a part", async () => {
    const lines = ["a: !important text", "b: &copy; 2030", "c: color = #fff", "d: &used x # note", "e: *used"];
    const text = await said(podText(lines.map((line) => `mimir.norncorp.com/template-${line}`).join("\n")));
    expect(text.match(/(?<=MIMIR_YAML \S*template-)\w/g)).toEqual(["a", "b", "c"]);
  });
});

test("lint warns of a MimirSecret's field of which YAML drops a part", async () => {
  const text =
    "apiVersion: mimir.norncorp.com/v1alpha1\nkind: MimirSecret\nspec:\n  mimirPath: a/b\n  parameters: {a: !b c}";
  expect((await mimirOn({ text }, ["lint", "text"])).stdout).toMatch(
    /^text:5:\d+: warning: .*spec.parameters.a: .*with !/,
  );
});

describe("output that cannot be written", () => {
  const large = { ...FILES, template: "x".repeat(500_000) };

  test.each([
    "render template --secrets secrets",
    "inject pod.yaml",
    "lint pod.yaml -o json",
    "lint pod.yaml --policy",
    "completion bash",
    "--help",
    "agent --help",
  ])("fails mimir %s, with the cause", async (command) => {
    const { code, stderr } = await shell(`mimir ${command} >/dev/full`);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^MIMIR_FILE_WRITE standard output: There is no space/m)]);
  });

  test("is no failure where the reader has closed the pipe, as head does", async () => {
    const result = await shell("mimir render template --secrets secrets | head -c 1", large);
    expect(result).toEqual({ code: 0, stdout: "x", stderr: "" });
  });

  test.each([
    ["a file that takes only a part", "ulimit -f 1; RENDER >file", "(EFBIG)"],
    ["a file that is open for reading", "RENDER 1<secrets", "(EBADF)"],
  ])("names %s, once", async (_, script, cause) => {
    const { code, stderr } = await shell(script.replace("RENDER", "mimir render template --secrets secrets"), large);
    expect([code, stderr.split("\n")]).toEqual([1, [expect.stringContaining(cause), ""]]);
  });

  test.each([
    ["is a file", "RUN secrets", /^MIMIR_FILE_WRITE secrets: .*A file is in the place/],
    ["is below a file", "RUN secrets/out", /^MIMIR_FILE_WRITE secrets\/out: .*A file is in the place/],
    ["is in a folder that was removed", "mkdir gone; cd gone; rmdir ../gone; RUN ./a/b", /^MIMIR_FILE_WRITE .*ENOENT/m],
    ["takes no more bytes", "ulimit -f 0; RUN out", /^MIMIR_FILE_WRITE out: .*ulimit -f/],
  ])("names an --out that %s", async (_, script, message) => {
    const run = 'mimir run "$here/pod.yaml" --secrets "$here/secrets" --once --out';
    expect(await shell(`here=$PWD; ${script.replace("RUN", run)}`)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(message),
    });
  });
});

test("the README's mimir run says where each file went, and nothing else", async () => {
  const [command] = /^mimir run .*/m.exec(readFileSync(join(ROOT, "README.md"), "utf8"));
  const { stdout, stderr } = await shell(`ln -s "${ROOT}/examples"; ${command} && find -L secrets/* -type f`, {});
  const files = stdout.trim().split("\n").sort();
  expect(stderr).toBe(`Wrote ${files.length} files to secrets:\n${files.map((file) => `  ${file}\n`).join("")}`);
});
