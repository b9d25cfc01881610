import { createPrivateKey, X509Certificate } from "node:crypto";
import { readdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createPod } from "../support/pods.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ tls: true, database: true, pki: true });

const template = (path, keys) => keys.map((key) => `${key}={{ secret "${path}" "${key}" }}\n`).join("");
const FOUR_KEYS = ["host", "port", "username", "password"];

async function rendered(settings, options) {
  const pod = await createPod(store, settings, options);
  await pod.init();
  return pod;
}

describe("the contract's example", () => {
  test("renders its four-key template from a KV mount, beside a file for each key and the env file", async () => {
    await store.put("secret/creds/webapp", { host: "db", port: 5432, username: "web", password: "p'w" });
    await store.put("api/keys/stripe", { secret_key: "sk" });
    const templates = { "database.conf.tmpl": template("secret/creds/webapp", FOUR_KEYS) };
    const pod = await rendered({ secrets: "secret/creds/webapp,api/keys/stripe" }, { templates });
    expect(pod.files()).toEqual({
      "database.conf": "host=db\nport=5432\nusername=web\npassword=p'w\n",
      "secret/creds/webapp/host": "db",
      "secret/creds/webapp/port": "5432",
      "secret/creds/webapp/username": "web",
      "secret/creds/webapp/password": "p'w",
      "api/keys/stripe/secret_key": "sk",
      "secrets.env": [
        "export SECRET_CREDS_WEBAPP_HOST='db'",
        "export SECRET_CREDS_WEBAPP_PASSWORD='p'\\''w'",
        "export SECRET_CREDS_WEBAPP_PORT='5432'",
        "export SECRET_CREDS_WEBAPP_USERNAME='web'",
        "export API_KEYS_STRIPE_SECRET_KEY='sk'\n",
      ].join("\n"),
    });
    for (const name of readdirSync(pod.folder).filter((each) => !each.startsWith(".."))) {
      expect(readlinkSync(join(pod.folder, name))).toBe(`..data/${name}`);
    }
  });

  test("gives a login that PostgreSQL accepts, from one lease for all files", async () => {
    await store.databaseRole("webapp");
    const templates = { "database.conf.tmpl": template("/database/creds/webapp/", ["username", "password"]) };
    const pod = await rendered({ secrets: "database/creds/webapp" }, { templates });
    const login = pod.login("database/creds/webapp");
    expect(await store.postgres.accepts(login)).toBe(true);
    expect(await store.postgres.accepts({ ...login, password: "wrong" })).toBe(false);
    expect(pod.read("database.conf")).toBe(`username=${login.username}\npassword=${login.password}\n`);
    expect(await store.postgres.accounts("webapp")).toEqual([login.username]);
  });

  test("with the real database engine, the error for host names the path and the keys that exist", async () => {
    const role = await store.databaseRole(unique("role"));
    const pod = await createPod(
      store,
      {},
      { templates: { "database.conf.tmpl": template(`database/creds/${role}`, FOUR_KEYS) } },
    );
    expect(await pod.failure()).toContain(
      `MIMIR_KEY_MISSING database.conf.tmpl:1:6: database/creds/${role} has no key "host". Its keys are password and username.`,
    );
  });
});

describe("KV", () => {
  test("v1 and v2 look alike, with or without /data/, in a folder named as it was typed", async () => {
    for (const path of ["secret/same", "api/same"]) await store.put(path, { k: "v" });
    const pod = await rendered({ secrets: "A=/secret//same/,B=secret/data/same?version=1,=api/same" });
    expect(pod.files()).toEqual({
      "secret/same/k": "v",
      "secret/data/same/k": "v",
      "api/same/k": "v",
      "secrets.env": "export A_K='v'\nexport B_K='v'\nexport K='v'\n",
    });
  });

  test("whole names are compared: datasets is a folder, and metadata and subkeys are endpoints", async () => {
    await store.put("secret/datasets/x", { k: "v" });
    await store.put("api/data/x", { data: { inner: 1 }, metadata: { version: 1 } });
    const pod = await rendered({
      secrets: "secret/datasets/x,secret/metadata/datasets/x,secret/subkeys/datasets/x,api/data/x",
    });
    expect(pod.files()).toMatchObject({
      "secret/datasets/x/k": "v",
      "secret/metadata/datasets/x/current_version": "1",
      "secret/subkeys/datasets/x/subkeys": '{"k":null}',
      "api/data/x/data": '{"inner":1}',
    });
  });

  test("a mount with a slash in its name is detected, beside one that starts alike", async () => {
    await store.call("POST", "sys/mounts/teams/a", { type: "kv-v2" });
    await store.call("POST", "sys/mounts/teams/b", { type: "kv" });
    await expect.poll(() => store.call("POST", "teams/a/data/x", { data: { k: "two" } })).toBeDefined();
    await store.put("teams/b/x", { k: "one" });
    const role = await store.role(unique("role"), { policy: grant(["teams/*"]) });
    const pod = await rendered({ role, secrets: "teams/a/x,teams/b/x" });
    expect([pod.read("teams/a/x/k"), pod.read("teams/b/x/k")]).toEqual(["two", "one"]);
  });

  test("a template keeps the raw shape, and is told of a missing .data level", async () => {
    await store.put("secret/shape", { k: "v" });
    const good = await rendered({
      "template-t": '{{ with secret "secret/shape" }}{{ .Data.data.k }} {{ .Data.metadata.version }}{{ end }}',
    });
    expect(good.read("t")).toBe("v 1");
    const bad = await createPod(store, { "template-t": '{{ with secret "secret/shape" }}{{ .Data.k }}{{ end }}' });
    expect(await bad.failure()).toMatch(/MIMIR_KEY_MISSING template-t:1:\d+: .*\.data/);
  });

  test("a version that will be deleted later is live, and one that was deleted is not", async () => {
    await store.call("POST", "secret/metadata/fleeting", { delete_version_after: "1h" });
    await store.put("secret/fleeting", { k: "v" });
    expect((await rendered({ secrets: "secret/fleeting" })).read("secret/fleeting/k")).toBe("v");
    await store.call("DELETE", "secret/data/fleeting");
    expect(await (await createPod(store, { secrets: "secret/fleeting" })).failure()).toMatch(
      /was deleted. Undelete it/,
    );
    await store.call("PUT", "secret/destroy/fleeting", { versions: [1] });
    expect(await (await createPod(store, { secrets: "secret/fleeting" })).failure()).toMatch(/was destroyed/);
  });

  test("numbers keep their digits, and other values are JSON", async () => {
    await store.put(
      "api/types",
      '{"id":12345678,"big":12345678901234567891,"on":true,"none":null,"map":{"b":[1,"<x>"],"a":0.10},"__proto__":"p"}',
    );
    expect((await rendered({ secrets: "api/types" })).files()).toMatchObject({
      "api/types/id": "12345678",
      "api/types/big": "12345678901234567891",
      "api/types/on": "true",
      "api/types/none": "null",
      "api/types/map": '{"a":0.10,"b":[1,"<x>"]}',
      "api/types/__proto__": "p",
    });
  });

  test("a path's characters stay text in the URL", async () => {
    const name = "a b%2F..%2Fü'&#x2F;{{x}}";
    await store.put(`api/${encodeURIComponent(name)}`, { k: "v" });
    expect((await rendered({ "template-t": `{{ secret "api/${name}" "k" }}` })).read("t")).toBe("v");
  });

  test("secretOr excuses a missing path or key, and not a refusal", async () => {
    await store.put("api/partial", { k: "v" });
    const text =
      '{{ secretOr "api/none" "k" "a" }} {{ secretOr "api/partial" "x" "b" }} {{ secretOr "api/partial" "k" "c" }}';
    expect((await rendered({ "template-t": text })).read("t")).toBe("a b v");
    const role = await store.role(unique("role"), { policy: grant(["api/partial"]) });
    expect(await (await createPod(store, { role, "template-t": text })).failure()).toContain("MIMIR_DENIED");
  });
});

test("a store namespace and another auth path are used for the login and for the reads", async () => {
  await store.call("POST", "sys/namespaces/team");
  await store.reviewer.attachTo(store, { namespace: "team", path: "k8s/it's" });
  await store.call("POST", "team/sys/mounts/kv", { type: "kv" });
  await store.call("POST", "team/kv/app", { k: "inside" });
  await store.call("PUT", "team/sys/policies/acl/app", { policy: grant(["kv/*"]) });
  const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*", token_policies: "app" };
  await store.call("POST", "team/auth/k8s/it's/role/default", binding);
  const pod = await rendered({ secrets: "kv/app", "store-namespace": "team", "auth-path": "auth/k8s/it's" });
  expect(pod.read("kv/app/k")).toBe("inside");
});

test("one certificate feeds `secrets` and every template that asks for it", async () => {
  const issue = (key) =>
    `{{ with secret "pki/issue/web" "ttl=1h" "common_name=a.example.test" }}{{ .Data.${key} }}{{ end }}`;
  const pod = await rendered({
    secrets: "TLS=pki/issue/web?common_name=a.example.test&ttl=1h",
    "template-tls.crt": issue("certificate"),
    "template-tls.key": issue("private_key"),
  });
  expect(new X509Certificate(pod.read("tls.crt")).checkPrivateKey(createPrivateKey(pod.read("tls.key")))).toBe(true);
  expect(pod.read("pki/issue/web/certificate")).toBe(pod.read("tls.crt"));
});

test("file-NAME and perms place each file and set its mode", async () => {
  await store.put("api/modes", { k: "v" });
  const settings = {
    secrets: "api/modes",
    perms: "0664",
    "file-secrets.env": "env/app.sh",
    "template-key": "x",
    "perms-key": "0400",
  };
  const pod = await rendered(
    { ...settings, "file-conf": "a/b/app.conf", "perms-conf": "0555" },
    { templates: { "conf.tmpl": "y" } },
  );
  const modes = Object.fromEntries(Object.keys(pod.files()).map((path) => [path, pod.mode(path)]));
  expect(modes).toEqual({ "api/modes/k": 0o664, "env/app.sh": 0o664, key: 0o400, "a/b/app.conf": 0o555 });
  expect(pod.mode("a/b")).toBe(0o755);
});

test("settings for a file that the ConfigMap does not have are warned of", async () => {
  const pod = await createPod(store, { "perms-conf.tmpl": "0400" }, { templates: { "conf.tmpl": "y" } });
  expect((await pod.init()).stderr).toMatch(/MIMIR_FILE_UNKNOWN conf.tmpl: .*without its .tmpl/);
});

test("a template with $$, $(HOME) and 200 KB of text arrives unchanged", async () => {
  const text = `$$ $(HOME) $(MIMIR_PLAN) é\r\n${Array.from({ length: 30_000 }, (_, index) => index).join("$,")}`;
  expect((await rendered({ "template-t": text })).read("t")).toBe(text);
});
