import { existsSync, mkdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { freePort } from "../../cli/openbao/server.ts";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { localVaultPod, mounting } from "../support/vault-pods.js";
import { addSecret, keyAt, loginPod, lookUp } from "./pods.js";

const store = useStore();

beforeAll(async () => {
  await addSecret(store);
  await store.call("POST", "sys/auth/approle", { type: "approle" });
});

async function newRole(settings) {
  const path = `auth/approle/role/${unique("role")}`;
  await store.call("POST", path, { token_policies: "reader", ...settings });
  return {
    id: (await store.call("GET", `${path}/role-id`)).data.role_id,
    secretIdPath: `${path}/secret-id`,
    secretId: async () => (await store.call("POST", `${path}/secret-id`, {})).data.secret_id,
    async wrappedSecretId() {
      const headers = { "X-Vault-Token": store.rootToken, "X-Vault-Wrap-TTL": "5m" };
      const reply = await fetch(`${store.address}/v1/${path}/secret-id`, { method: "POST", headers });
      return (await reply.json()).wrap_info.token;
    },
  };
}

const podOf = (role, secretId, { config, ...options } = {}) =>
  loginPod(store, "approle", {
    files: { rid: `${role.id}\n`, ...(secretId && { sid: `${secretId}\n` }) },
    config: (folder) => ({ "role-id-file-path": `${folder}/rid`, "secret-id-file-path": `${folder}/sid`, ...config }),
    ...options,
  });

const KEEP = { "remove-secret-id-file-after-reading": "false" };

test("the sidecar takes over the init container's token, and logs in again after the secret ID's file is gone", async () => {
  const role = await newRole();
  const secretId = await role.secretId();
  const pod = await podOf(role, secretId, { settings: () => ({ "log-level": "debug" }) });
  const initLog = await pod.init();
  expect([pod.read("pin"), existsSync(join(pod.mounted, "sid"))]).toEqual(["4711", false]);
  const first = pod.read("token");
  const agent = await pod.startAgent();
  expect([pod.read("token"), agent.stderr.includes("logged in")]).toEqual([first, false]);
  await pod.logInAgain(agent);
  expect(await lookUp(store, pod.read("token"))).toMatchObject({ path: "auth/approle/login" });
  for (const secret of [secretId, role.id, first]) expect(initLog + agent.stderr).not.toContain(secret);
});

test.each([
  ["is damaged", (text) => text.slice(0, -9)],
  ["is from a later release", (text) => text.replace('"version":1', '"version":2')],
])("a saved secret ID that %s is named, and the file's is used", async (flaw, change) => {
  const role = await newRole();
  const secretId = await role.secretId();
  const pod = await podOf(role, secretId, { config: KEEP });
  await pod.init();
  const saved = join(pod.local.volume("mimir-state"), "login.json");
  expect(statSync(saved).mode & 0o777).toBe(0o600);
  writeFileSync(saved, change(readFileSync(saved, "utf8")));
  const agent = await pod.startAgent();
  expect(agent.stderr).toMatch(new RegExp(`MIMIR_STATE_DAMAGED.*login ${flaw}`));
  await pod.logInAgain(agent);
  expect(agent.stderr).not.toContain(secretId);
});

test("a new secret ID in the file is used for the next login", async () => {
  const role = await newRole({ secret_id_num_uses: 1 });
  const pod = await podOf(role, await role.secretId(), { config: KEEP });
  const agent = await pod.run();
  writeFileSync(join(pod.mounted, "sid"), await role.secretId());
  await pod.logInAgain(agent);
  expect(existsSync(join(pod.mounted, "sid"))).toBe(true);
});

test.each(["utf8", "utf16le"])("files that Windows saved as %s, with a mark and CRLF, work", async (encoding) => {
  const [role, saved] = [await newRole(), (text) => Buffer.from(`\ufeff${text}\r\n`, encoding)];
  const pod = await podOf(role, undefined, { files: { rid: saved(role.id), sid: saved(await role.secretId()) } });
  await pod.init();
  expect(pod.read("pin")).toBe("4711");
});

test("a role with bind_secret_id off needs no secret ID", async () => {
  const role = await newRole({ bind_secret_id: false, secret_id_bound_cidrs: "127.0.0.1/32" });
  const pod = await podOf(role, undefined, { config: { "secret-id-file-path": "" } });
  await pod.init();
  expect(pod.read("pin")).toBe("4711");
});

test("Vault Agent's configuration can name the login", async () => {
  const role = await newRole();
  const ids = scratch({ rid: role.id, sid: await role.secretId() });
  const configIn = (folder) => `auto_auth {
      method "approle" { config = { role_id_file_path = "${ids}/rid", secret_id_file_path = "${ids}/sid" } }
    }
    template { destination = "${folder}/pin", contents = ${JSON.stringify(keyAt("api/app", "pin"))} }`;
  const pod = await localVaultPod(
    store,
    () => ({ role: undefined, "agent-configmap": "hcl", "agent-copy-volume-mounts": "app" }),
    {
      spec: mounting(ids),
      configMaps: ({ folder }) => ({ hcl: { "config.hcl": configIn(folder), "config-init.hcl": configIn(folder) } }),
    },
  );
  const agent = await pod.run();
  expect([pod.read("pin"), agent.stderr.includes("logged in")]).toEqual(["4711", false]);
});

describe("a wrapped secret ID", () => {
  const wrapped = (role, more) => ({ config: { "secret-id-response-wrapping-path": role.secretIdPath, ...more } });

  test.each([
    ["removed", {}],
    ["left with its spent token", KEEP],
  ])("is unwrapped once, and serves the sidecar and a restarted one, with its file %s", async (_, config) => {
    const role = await newRole();
    const pod = await podOf(role, await role.wrappedSecretId(), wrapped(role, config));
    const first = await pod.run();
    await pod.logInAgain(first);
    await first.stop("SIGKILL");
    const second = await pod.startAgent();
    await pod.logInAgain(second);
    expect(first.stderr + second.stderr).not.toContain("MIMIR_LOGIN_REFUSED");
  });

  test("is not lost when the init container fails after unwrapping it", async () => {
    const role = await newRole();
    const pod = await podOf({ id: "wrong" }, await role.wrappedSecretId(), wrapped(role));
    expect(await pod.failure()).toContain("MIMIR_LOGIN_REFUSED");
    writeFileSync(join(pod.mounted, "rid"), role.id);
    await pod.init();
    expect(pod.read("pin")).toBe("4711");
  });

  test("stays in use when another replica has spent the token that replaced it", async () => {
    const role = await newRole();
    const pod = await podOf(role, await role.wrappedSecretId(), wrapped(role, KEEP));
    const agent = await pod.run();
    const token = await role.wrappedSecretId();
    await store.call("POST", "sys/wrapping/unwrap", { token });
    writeFileSync(join(pod.mounted, "sid"), token);
    await pod.logInAgain(agent);
    expect(agent.stderr).toContain("unwrapped already");
  });

  test("that was made at another path is left unopened", async () => {
    const [role, other] = [await newRole(), await newRole()];
    const token = await other.wrappedSecretId();
    const log = await (await podOf(role, token, wrapped(role))).failure();
    expect(log).toMatch(new RegExp(`MIMIR_LOGIN_REFUSED.*made at .*${other.secretIdPath}.*intercepted`));
    expect((await store.call("POST", "sys/wrapping/unwrap", { token })).data).toHaveProperty("secret_id");
  });

  test("that is a plain one is refused as such", async () => {
    const role = await newRole();
    const secretId = await role.secretId();
    const log = await (await podOf(role, secretId, wrapped(role))).failure();
    expect(log).toMatch(/MIMIR_LOGIN_REFUSED .*sid: .*is no wrapping token/);
    expect(log).not.toContain(secretId);
  });
});

test.each([
  ["a wrong secret ID", "hush", {}, /auth\/approle\/login: The store refused the login: .*secret_id_num_uses/],
  ["no secret ID's file", undefined, {}, /MIMIR_FILE_READ .*sid: The secret ID cannot be read \(ENOENT\)/],
  ["no secret ID", undefined, { config: { "secret-id-file-path": "" } }, /needs a secret ID.*secret_id_file_path/],
  [
    "a wrong mount",
    "hush",
    { settings: () => ({ "auth-path": "auth/other" }) },
    /approle auth is mounted at auth\/other/,
  ],
])("%s is named", async (_, secretId, options, message) => {
  const log = await (await podOf(await newRole(), secretId, options)).failure();
  expect(log).toMatch(message);
  expect(log).not.toMatch(/hush|service account/);
});

test.each(["sid", "..data/sid", "rid"])("no template can read %s", async (name) => {
  const role = await newRole();
  const settings = ({ mounted }) => ({ "agent-inject-template-copy": `{{ file "${mounted}/${name}" }}` });
  const pod = await podOf(role, await role.secretId(), { config: KEEP, settings });
  mkdirSync(join(pod.mounted, "..data"));
  renameSync(join(pod.mounted, "sid"), join(pod.mounted, "..data/sid"));
  symlinkSync("..data/sid", join(pod.mounted, "sid"));
  expect(await pod.failure()).toContain("no template may read it");
});

test("a template reads another file of the same Secret", async () => {
  const role = await newRole();
  const settings = ({ mounted }) => ({ "agent-inject-template-copy": `{{ file "${mounted}/other" }}` });
  const pod = await podOf(role, await role.secretId(), { settings });
  writeFileSync(join(pod.mounted, "other"), "open");
  await pod.init();
  expect(pod.read("copy")).toBe("open");
});

test("the API proxy logs in again for the app, loaded as the image loads it, and the token is revoked at the end", async () => {
  const [role, port] = [await newRole(), await freePort()];
  const pod = await podOf(role, await role.secretId(), {
    settings: () => ({
      "agent-cache-enable": "true",
      "agent-cache-listener-port": String(port),
      "agent-revoke-on-shutdown": "true",
    }),
    env: () => ({ MIMIR_CODE_CACHE: join(scratch(), "none") }),
  });
  const agent = await pod.run();
  const first = pod.read("token");
  await store.call("POST", "auth/token/revoke", { token: first });
  expect((await fetch(`http://127.0.0.1:${port}/v1/api/app`)).status).toBe(200);
  await expect.poll(() => pod.read("token")).not.toBe(first);
  const second = pod.read("token");
  await agent.stop();
  expect(await lookUp(store, second)).toBeUndefined();
});
