import { execFile } from "node:child_process";
import { chmodSync, cpSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { MIMIR, mimir, ROOT, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";
import { helpExamples } from "./help.js";
import { mimirOn } from "./manifests.js";

const store = useStore();

beforeAll(async () => {
  await store.call("POST", "sys/mounts/database", { type: "kv" });
  await store.put("database/creds/webapp", { username: "webapp", password: "hunter2" });
  await store.put("api/keys/stripe", { secret_key: "sk" });
});

test.each(["run", "render", "inject", "lint"])("the examples in the help of mimir %s work", async (command) => {
  const cwd = scratch({
    "bin/mimir": `#!/bin/sh\nexec "${MIMIR.join('" "')}" "$@"\n`,
    "database.conf.tmpl": '{{ secret "database/creds/webapp" "password" }}',
  });
  chmodSync(join(cwd, "bin/mimir"), 0o755);
  cpSync(join(ROOT, "examples"), join(cwd, "examples"), { recursive: true });
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, VAULT_TOKEN: store.rootToken };
  for (const example of helpExamples((await mimir([command, "--help"])).stdout)) {
    expect(example).toContain(`mimir ${command} `);
    const script = example.replace("https://bao.example.com:8200", store.address);
    await promisify(execFile)("bash", ["-o", "pipefail", "-c", script], { cwd, env });
  }
});

test.each([
  ["no kubeconfig", [], 1, "Name the cluster with --kubeconfig"],
  ["a damaged kubeconfig", ["--kubeconfig", "config"], 1, "not a readable kubeconfig"],
  ["a name that no pod has", ["../secrets/x"], 2, "NAMESPACE/NAME"],
])("doctor with %s says what to do", async (_, args, code, words) => {
  const result = await mimirOn({ config: 'token: "hunter2' }, ["doctor", ...args]);
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(words) });
  expect(result.stderr).not.toContain("hunter2");
});
