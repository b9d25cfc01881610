import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { mimirOn } from "../cli/manifests.js";
import { operatorOn } from "../operator/running-operator.js";
import { injected, planIn, podWith, refusalOf, warningsOf } from "../support/admission.js";
import { createPod, runningPod } from "../support/pods.js";
import { filesIn, mimir, scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";

const store = useStore();

const WITH_COMMAND = { containers: [{ name: "app", command: ["/app"] }] };

async function secretWith(values) {
  const path = unique("secret/app");
  await store.put(path, values);
  return path;
}

function run(settings, flags, out = join(scratch(), "out")) {
  const manifest = join(scratch({ "pod.json": JSON.stringify(podWith(settings, WITH_COMMAND)) }), "pod.json");
  const args = ["run", "-f", manifest, "--out", out, "--store-address", store.address, "--once", ...flags];
  return mimir(args, { VAULT_TOKEN: store.rootToken });
}

const removals = (log) => log.split("\n").filter((line) => line.includes("MIMIR_KEY_REMOVED"));

describe("a key that is dropped from a secret", () => {
  test("loses its file and variable, with one warning that names it", async () => {
    const path = await secretWith({ kept: "1", dropped: "hunter2" });
    const pod = await runningPod(store, { secrets: `APP=${path}`, refresh: "1s" });
    for (const kept of ["2", "3"]) {
      await store.put(path, { kept });
      await expect.poll(pod.files).toEqual({ [`${path}/kept`]: kept, "secrets.env": `export APP_KEPT='${kept}'\n` });
    }
    expect(removals(pod.agent.stderr)).toEqual([expect.stringMatching(/"warn".*no longer has the key \\"dropped\\"/)]);
    expect(pod.agent.stderr).not.toContain("hunter2");
  });

  test("is warned of if it went while no agent ran, and not again by the next agent", async () => {
    const path = await secretWith({ kept: "1", dropped: "x" });
    const pod = await createPod(store, { secrets: path, refresh: "1s" });
    await pod.init();
    await store.put(path, { kept: "1" });
    const first = await pod.startAgent();
    await expect.poll(() => removals(first.stderr)).toHaveLength(1);
    await first.stop("SIGKILL");
    await store.put(path, { kept: "2" });
    const second = await pod.startAgent();
    await expect.poll(() => pod.read(`${path}/kept`)).toBe("2");
    expect(removals(second.stderr)).toEqual([]);
  });

  test("is warned of by the next mimir run into the same folder", async () => {
    const [path, out] = [await secretWith({ kept: "1", dropped: "x" }), join(scratch(), "out")];
    await run({ secrets: path }, [], out);
    await store.put(path, { kept: "1" });
    expect(removals((await run({ secrets: path }, [], out)).stderr)).toEqual([expect.stringContaining('"dropped"')]);
    expect(Object.keys(filesIn(out))).not.toContain(`${path}/dropped`);
  });

  test("leaves a MimirSecret's Secret with a warning, which an edit of the spec does not give", async () => {
    const path = await secretWith({ kept: "1", dropped: "x" });
    const operator = await operatorOn(store);
    await operator.apply({ mimirPath: path, refreshInterval: "1s" });
    await store.put(path, { kept: "1" });
    await expect.poll(operator.data).toEqual({ kept: "1" });
    await operator.apply({ mimirPath: await secretWith({ other: "1" }) });
    await expect.poll(operator.data).toEqual({ other: "1" });
    expect(removals(operator.logged.join("\n"))).toEqual([expect.stringContaining('"dropped"')]);
  });
});

const CLASHING = { "db.host": "a", db_host: "b" };

describe("the remedy for a key that cannot be a variable works", () => {
  const outcome = async (settings) => (await createPod(store, settings, { spec: WITH_COMMAND })).tryInit();

  test.each([
    ["two keys with one name", CLASHING, {}, 1],
    ["the same in the real environment", CLASHING, { env: "true", "env-format": "none" }, 1],
    ["a name that starts with a digit", { "9lives": "x" }, {}, 2],
    ["a shell's own name", { uid: "x" }, {}, 2],
    ["a NUL", { k: "a\0b" }, {}, 1],
    ["a line end, for Docker", { k: "a\nb" }, { "env-format": "docker" }, 2],
    ["a value too long for the launcher", { k: "x".repeat(140_000) }, { env: "true" }, 1],
  ])("for %s", async (_, values, given, remedies) => {
    const settings = { secrets: `=${await secretWith(values)}`, ...given };
    const { code, stderr } = await outcome(settings);
    expect(code).toBe(1);
    const [, entry] = /list the path as (\S+)\. /.exec(stderr) ?? [];
    const edits = [
      entry && { secrets: entry },
      stderr.includes("Set env-format: json") && { "env-format": "json" },
      stderr.includes("set env-format: none, leave env off") && { "env-format": "none", env: undefined },
    ].filter(Boolean);
    expect(edits).toHaveLength(remedies);
    for (const edit of edits) expect(await outcome({ ...settings, ...edit })).toMatchObject({ code: 0 });
  });

  test("for two paths that both have the prefix APP", async () => {
    const [one, two] = [await secretWith({ k: "1" }), await secretWith({ k: "2" })];
    const { stderr } = await outcome({ secrets: `APP=${one}, APP=${two}?version=1` });
    expect(stderr).toContain(`list the path as APP2=${two}?version=1.`);
    expect(await outcome({ secrets: `APP=${one}, APP2=${two}?version=1` })).toMatchObject({ code: 0 });
  });

  test("for a path that starts with a digit", async () => {
    expect(await refusalOf(podWith({ secrets: "1st/app" }))).toContain("env-format: none");
    expect(await warningsOf(podWith({ secrets: "1st/app", "env-format": "none" }))).toBe("");
    const withEnv = podWith({ secrets: "1st/app", "env-format": "none", env: "true" }, WITH_COMMAND);
    expect(await refusalOf(withEnv)).toContain("leave env off");
  });
});

describe("env-format: none", () => {
  test("gives each key's file and no secrets.env", async () => {
    const path = await secretWith(CLASHING);
    const pod = await createPod(store, { secrets: path, "env-format": "none" });
    await pod.init();
    expect(pod.files()).toEqual({ [`${path}/db.host`]: "a", [`${path}/db_host`]: "b" });
  });

  test("gives mimir run's command the variables only with env", async () => {
    const command = ["--", "sh", "-c", 'echo "[$K]"'];
    const clashing = { secrets: `=${await secretWith({ ...CLASHING, k: "v" })}`, "env-format": "none" };
    expect(await run(clashing, command)).toMatchObject({ code: 0, stdout: "[]\n" });
    const plain = { secrets: `=${await secretWith({ k: "v" })}`, "env-format": "none", env: "true" };
    expect(await run(plain, command)).toMatchObject({ code: 0, stdout: "[v]\n" });
  });

  test("warns of settings for secrets.env, and keeps its refresh", async () => {
    const settings = { "mount-secrets.env": "/app/.env", "refresh-secrets.env": "5s" };
    const pod = podWith({ secrets: "secret/app", "env-format": "none", ...settings });
    const admitted = await injected(pod);
    expect(JSON.stringify(admitted.spec.containers)).not.toContain("/app/.env");
    expect((await planIn(admitted)).files).toEqual([{ name: "secrets.env", refresh: 5000 }]);
    const { code, stdout } = await mimirOn({ "app.yaml": pod }, ["lint", "-f", "."]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/mount-secrets\.env.*no effect/s);
  });

  test("leaves the name secrets.env to a template", async () => {
    const own = { "template-secrets.env": "own", "perms-secrets.env": "0400" };
    const pod = await createPod(store, { secrets: await secretWith(CLASHING), "env-format": "none", ...own });
    await pod.init();
    expect([pod.read("secrets.env"), pod.mode("secrets.env")]).toEqual(["own", 0o400]);
  });
});
