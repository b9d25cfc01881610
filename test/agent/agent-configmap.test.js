import { execFile } from "node:child_process";
import { existsSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { readStatus } from "../../agent/status.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { freePort } from "../../cli/openbao/server.ts";
import { AS_CONFIGURED, autoAuth, inBoth, template } from "../support/agent-configs.js";
import { runHook } from "../support/kubelet.js";
import { probeIn } from "../support/probes.js";
import { finished, owned, scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { filesUnder } from "../support/vault-oddities.js";
import { localVaultPod, mounting } from "../support/vault-pods.js";

const store = useStore({ database: true });

const podWith = (files, settings = {}, options = {}) =>
  localVaultPod(store, () => ({ ...AS_CONFIGURED, ...settings }), {
    ...options,
    configMaps: (paths) => ({ agent: files(paths) }),
  });

const EVERY_SECOND = 'template_config { static_secret_render_interval = "1s" }\n';
const reading = (path, key) => `{{ with secret "${path}" }}{{ .Data.${key} }}{{ end }}`;

async function secretWith(key) {
  const path = unique("api/app");
  await store.put(path, { key });
  return { text: reading(path, "key"), set: (next) => store.put(path, { key: next }) };
}

const STYLES = {
  "blocks and heredocs": ({ out, own, text }) => `# One comment,
exit_after_auth = true // another,
/* and a third. */
vault { address = "${store.address}" }
auto_auth {
  method "kubernetes" {
    mount_path = "auth/kubernetes/"
    config { role = "default" }
    config { token_path = "${own}/jwt" }
  }
}
template {
  destination = "${out}/plain"
  contents = <<EOT
  a=${text}
  EOT
}
template "named" {
  destination = "${out}/deep/er/indented"
  perms = 0600
  contents = <<-EOT
    a:
      b: ${text} \\n \${HOME}
    EOT
  command = "cd ${out} && cat deep/er/indented > copy"
}
template {
  destination = "${out}/blank-line"
  perms = 440
  contents = <<-EOT
    a

    {{ with secret "api/shared" }}{{ .Data.absent }}{{ end }}
    EOT
}`,
  "quoted keys": ({ out, own, text }) => `"auto_auth" = {
  "method" = { "config" = { "role" = "default", "token_path" = "${own}/jwt" }
    "type" = "kubernetes" }
}
"exit_after_auth" = true
"vault" = { "address" = "${store.address}" }
"template" = { "contents" = ${JSON.stringify(`\té ${text}\n`)}, "destination" = "${out}/first", "perms" = "640" }
"template" = {
  "source" = "${own}/source.tpl"
  "destination" = "${out}/second"
  "left_delimiter" = "[[", "right_delimiter" = "]]"
  "exec" = {
    "command" = ["sh", "-c", "printf '%s|' \\"$0\\" \\"$A\\" > ${out}/words", "it's $HOME"]
    "timeout" = "10s"
  }
}`,
  JSON: ({ out, own, text }) =>
    JSON.stringify({
      exit_after_auth: true,
      vault: { address: store.address },
      auto_auth: { method: [{ type: "kubernetes", config: { role: "default", token_path: `${own}/jwt` } }] },
      template: [
        { destination: `${out}/a`, contents: text, perms: 0o400 },
        { destination: `${out}/b`, contents: "b", command: ["cp", `${out}/b`, `${out}/b c`] },
      ],
    }),
};

test.each(Object.keys(STYLES))("a configuration in %s gives the files that bao agent makes of it", async (style) => {
  await store.put("api/shared", { key: "one" });
  const jwt = store.reviewer.issue({ namespace: "default", name: "default" });
  const own = scratch({ jwt, "source.tpl": '{{ [[ with secret "api/shared" ]][[ .Data.key ]][[ end ]]\r\n' });
  const out = join(own, "out");
  const config = STYLES[style]({ out, own, text: reading("api/shared", "key") });
  const home = scratch({ "config.hcl": config });
  await promisify(execFile)(await pinnedOpenBao(), ["agent", `-config=${home}/config.hcl`], {
    env: { HOME: home, PATH: process.env.PATH },
    timeout: 50_000,
  });
  const expected = filesUnder(out);
  rmSync(out, { recursive: true });

  const pod = await podWith(() => inBoth(config), { "agent-copy-volume-mounts": "app" }, { spec: mounting(own) });
  await pod.init();
  expect(Object.keys(expected).length).toBeGreaterThan(2);
  expect(filesUnder(out)).toEqual(expected);
});

test("a sink holds the pod's one token, with its mode, and a source may be a key of the ConfigMap", async () => {
  const [role, secret] = await Promise.all([store.role(unique("role")), secretWith("one")]);
  const pod = await podWith(({ folder }) => ({
    ...inBoth(`${autoAuth(role, `sink "file" { config = { path = "${folder}/token", mode = 0604 } }`)}
      template { source = "/vault/configs/a.tpl", destination = "${folder}/a" }`),
    "a.tpl": secret.text,
  }));
  await pod.run();
  expect([pod.read("a"), pod.mode("token")]).toEqual(["one", 0o604]);
  const { data } = await store.call("POST", "auth/token/lookup", { token: pod.read("token") });
  expect(await store.tokensOf(role)).toEqual([data.accessor]);
});

test("where the two files differ, the pod still has one lease, and what only the init container wrote stays alive", async () => {
  const [shared, early] = await Promise.all([
    store.databaseRole(unique("db")),
    store.databaseRole(unique("db"), { ttl: "4s" }),
  ]);
  const [still, moving] = await Promise.all([secretWith("one"), secretWith("one")]);
  const user = (role) => reading(`database/creds/${role}`, "username");
  const pod = await podWith(({ folder }) => ({
    "config-init.hcl":
      autoAuth() +
      template(`${folder}/user`, user(shared)) +
      template(`${folder}/early`, user(early)) +
      template(`${folder}/still`, still.text),
    "config.hcl":
      autoAuth() +
      EVERY_SECOND +
      template(`${folder}/user`, `${user(shared)}!`) +
      template(`${folder}/late`, moving.text),
  }));
  await pod.init();
  const [first, account] = ["user", "early"].map(pod.read);
  expect(existsSync(join(pod.folder, "late"))).toBe(false);
  await pod.startAgent();
  await expect.poll(() => ["user", "late"].map(pod.read)).toEqual([`${first}!`, "one"]);

  await still.set("two");
  const leasesOf = async (role) => (await store.call("LIST", `sys/leases/lookup/database/creds/${role}`)).data.keys;
  const [lease] = await leasesOf(early);
  const renewal = async () =>
    (await store.call("PUT", "sys/leases/lookup", { lease_id: `database/creds/${early}/${lease}` })).data.last_renewal;
  await expect.poll(renewal).not.toBeNull();
  await moving.set("two");
  await expect.poll(() => pod.read("late")).toBe("two");
  expect(["early", "still"].map(pod.read)).toEqual([account, "one"]);
  expect([await leasesOf(early), (await leasesOf(shared)).length]).toEqual([[lease], 1]);
});

test("a credential that only config-init.hcl names is replaced when it can be renewed no more", async () => {
  const role = await store.databaseRole(unique("db"), { ttl: "3s", max: "5s" });
  const pod = await podWith(({ folder }) => ({
    "config-init.hcl": autoAuth() + template(`${folder}/user`, reading(`database/creds/${role}`, "username")),
    "config.hcl": autoAuth(),
  }));
  await pod.init();
  const first = pod.read("user");
  await pod.startAgent();
  await expect.poll(() => pod.read("user")).not.toBe(first);
});

test("the sidecar's commands follow a change or a first render, and never run before their file is there", async () => {
  const secret = await secretWith("one");
  const pod = await podWith(({ folder }) => {
    const noting = (name) =>
      template(`${folder}/${name}`, secret.text, `command = "cat ${folder}/${name} >> ${folder}/${name}.runs 2>&1"`);
    return {
      "config-init.hcl": autoAuth() + template(`${folder}/both`, secret.text),
      "config.hcl": autoAuth() + EVERY_SECOND + noting("both") + noting("late"),
    };
  });
  await pod.run();
  await expect.poll(() => pod.read("late.runs")).toBe("one");
  await secret.set("two");
  await expect.poll(() => ["both.runs", "late.runs"].map(pod.read)).toEqual(["two", "onetwo"]);
});

test("a command gets its own variables, and is ended at its own timeout", async () => {
  const pod = await podWith(({ folder }) => {
    const exec = `exec { command = "echo $A > ${folder}/b; sleep 20", timeout = "1s", env { custom = ["A=it's"] } }`;
    return inBoth(autoAuth() + template(`${folder}/a`, "a", exec));
  });
  expect(await pod.init()).toContain("ran for over 1s");
  expect(pod.read("b")).toBe("it's\n");
});

test.each([
  ["cache { use_auto_auth_token = true }", 1],
  ["api_proxy { use_auto_auth_token = true }", 2],
])("with %s the listener is up when the app may start, and two requests make %i accounts", async (block, accounts) => {
  const [port, role] = await Promise.all([freePort(), store.databaseRole(unique("db"))]);
  const listener = `listener "tcp" { address = "127.0.0.2:${port}", tls_disable = true, require_request_header = true }`;
  const pod = await podWith(() => inBoth(`${autoAuth()}${block}\n${listener}`));
  await pod.init();
  const [hook, agent] = [runHook(pod.local, "postStart"), pod.startAgent()];
  expect((await finished(hook)).code).toBe(0);
  const get = (headers) => fetch(`http://127.0.0.2:${port}/v1/database/creds/${role}`, { headers });
  const user = async () => (await (await get({ "X-Vault-Request": "true" })).json()).data.username;
  expect(new Set([await user(), await user()]).size).toBe(accounts);
  expect((await get({})).status).toBe(412);
  await agent;
});

test("with no listener the app is let start too, and exit_after_auth does not end the sidecar", async () => {
  const secret = await secretWith("one");
  const pod = await podWith(({ folder }) =>
    inBoth(`exit_after_auth = true\n${autoAuth()}${EVERY_SECOND}${template(`${folder}/a`, secret.text)}`),
  );
  await pod.run();
  expect((await finished(runHook(pod.local, "postStart"))).code).toBe(0);
  await secret.set("two");
  await expect.poll(() => pod.read("a")).toBe("two");
});

test("with approle, the sidecar takes over a login whose secret ID could be used once", async () => {
  const [secret, path] = [await secretWith("one"), `auth/approle/role/${unique("role")}`];
  await store.call("POST", "sys/auth/approle", { type: "approle" });
  await store.call("POST", path, { token_policies: "pod-default", secret_id_num_uses: 1 });
  const [role, issued] = [
    await store.call("GET", `${path}/role-id`),
    await store.call("POST", `${path}/secret-id`, {}),
  ];
  const own = scratch({ role: role.data.role_id, secret: issued.data.secret_id });
  const config = (folder, more) => `auto_auth {
      method "approle" { config = { role_id_file_path = "${own}/role", secret_id_file_path = "${own}/secret", ${more} } }
    }
    ${EVERY_SECOND}${template(`${folder}/a`, secret.text)}`;
  const files = ({ folder }) => ({
    "config-init.hcl": config(folder, "remove_secret_id_file_after_reading = false"),
    "config.hcl": config(folder, ""),
  });
  const pod = await podWith(files, { "agent-copy-volume-mounts": "app" }, { spec: mounting(own) });
  await pod.run();
  await secret.set("two");
  await expect.poll(() => pod.read("a")).toBe("two");
});

test("a listener with no auto_auth passes the app's own token on, and lends none", async () => {
  const port = await freePort();
  const pod = await podWith(() =>
    inBoth(`cache {}\nlistener "tcp" { address = "127.0.0.1:${port}", tls_disable = true }`),
  );
  const agent = await pod.run();
  const status = async (headers) =>
    (await fetch(`http://127.0.0.1:${port}/v1/auth/token/lookup-self`, { headers })).status;
  expect([await status({ "X-Vault-Token": store.rootToken }), await status({})]).toEqual([200, 403]);
  expect(agent.stderr).not.toMatch(/MIMIR_/);
});

test("a mistake in the sidecar's file ends the init container before any login, with its line in the termination message", async () => {
  const role = await store.role(unique("role"));
  const pod = await podWith(() => ({
    "config-init.hcl": autoAuth(role),
    "config.hcl": `${autoAuth(role)}vault { address = "http://127.0.0.1:1" }`,
  }));
  expect((await pod.tryInit()).code).toBe(1);
  expect(readFileSync(pod.local.terminationLog("mimir-init"), "utf8")).toMatch(
    /^MIMIR_STORE_NOT_ALLOWED config.hcl:5:9: .*--allow-store.*\n.*ConfigMap agent/,
  );
  expect(await store.tokensOf(role)).toEqual([]);
});

test("a restarted sidecar renders an edited template, with the lease that it had", async () => {
  const role = await store.databaseRole(unique("db"));
  const config = (folder, end) =>
    autoAuth() + template(`${folder}/a`, reading(`database/creds/${role}`, "username") + end);
  const pod = await podWith(({ folder }) => inBoth(config(folder, "")));
  const agent = await pod.run();
  const user = pod.read("a");
  await agent.stop("SIGKILL");
  writeFileSync(join(pod.local.volume("vault-config"), "config.hcl"), config(pod.folder, "!"));
  await pod.startAgent();
  await expect.poll(() => pod.read("a")).toBe(`${user}!`);
});

test.each([
  ["breaks its syntax", (text) => `${text}}`, /MIMIR_CONFIG_SYNTAX config.hcl:/],
  ["names another role", (text) => text.replace('"default"', '"other"'), /changes the login/],
  [
    "names an absent source",
    (text, folder) => `${text}\ntemplate { source = "${folder}/typo", destination = "${folder}/b" }`,
    /source that cannot be read/,
  ],
  [
    "names a source that links out of its volume",
    (text, folder) => {
      symlinkSync(join(scratch({ outside: "text" }), "outside"), join(folder, "linked"));
      return `${text}\ntemplate { source = "${folder}/linked", destination = "${folder}/b" }`;
    },
    /source that cannot be read/,
  ],
  ["moves a file", (text) => text.replace('/user"', '/moved"'), /no longer writes \\"user/],
])("a sidecar that restarts after an edit that %s goes on renewing the app's account", async (_, edit, warning) => {
  const role = await store.databaseRole(unique("db"), { ttl: "20s" });
  const config = (folder) => autoAuth() + template(`${folder}/user`, reading(`database/creds/${role}`, "username"));
  const pod = await podWith(({ folder }) => inBoth(config(folder)));
  await pod.init();
  const user = pod.read("user");
  for (const [key, text] of Object.entries(inBoth(edit(config(pod.folder), pod.folder))))
    writeFileSync(join(pod.local.volume("vault-config"), key), text);
  await (await pod.startAgent()).stop("SIGKILL");

  const agent = await pod.startAgent();
  expect(agent.stderr).toMatch(warning);
  expect(agent.stderr).toMatch(/MIMIR_CONFIG_IGNORED ConfigMap agent: .*replace the pod/i);
  await expect.poll(() => probeIn(pod, "livenessProbe", 41)).toMatch(/MIMIR_CONFIG_IGNORED ConfigMap agent: /);
  const failing = () => readStatus(pod.local.volume("mimir-state")).flatMap(({ file, error }) => (error ? file : []));
  await expect.poll(failing).toEqual(["config.hcl"]);
  const { keys } = (await store.call("LIST", `sys/leases/lookup/database/creds/${role}`)).data;
  const lookUp = () => store.call("PUT", "sys/leases/lookup", { lease_id: `database/creds/${role}/${keys[0]}` });
  await expect.poll(async () => (await lookUp()).data.last_renewal).not.toBeNull();
  expect([keys.length, pod.read("user"), existsSync(join(pod.folder, "moved"))]).toEqual([1, user, false]);
});

test.each([
  ["is damaged", (text) => text.slice(0, -9)],
  ["is from a later release", (text) => text.replace('"version":1', '"version":2')],
])("a copy of the configuration that %s is named, and the ConfigMap is followed", async (flaw, change) => {
  const pod = await podWith(({ folder }) => inBoth(autoAuth() + template(`${folder}/a`, "a")));
  await pod.init();
  const copy = join(pod.local.volume("mimir-state"), "agent-config.json");
  expect(statSync(copy).mode & 0o777).toBe(0o600);
  writeFileSync(copy, change(readFileSync(copy, "utf8")));
  writeFileSync(join(pod.local.volume("vault-config"), "config.hcl"), autoAuth() + template(`${pod.folder}/b`, "b"));
  expect((await pod.startAgent()).stderr).toMatch(new RegExp(`MIMIR_STATE_DAMAGED.*configuration ${flaw}`));
  await expect.poll(() => pod.read("b")).toBe("b");
});

test("a sidecar that never gave the app a file follows a corrected role", async () => {
  const config = (folder, role) => autoAuth(role) + template(`${folder}/a`, "a");
  const pod = await podWith(({ folder }) => ({ "config.hcl": config(folder, "absent") }), {
    "agent-pre-populate": "false",
  });
  const failing = owned(pod.local.start("mimir-agent"));
  await expect.poll(() => failing.stderr).toContain("MIMIR_LOGIN");
  await failing.stop("SIGKILL");
  writeFileSync(join(pod.local.volume("vault-config"), "config.hcl"), config(pod.folder, "default"));
  await pod.startAgent();
  expect(pod.read("a")).toBe("a");
});

test("an app that puts a link in place of a template's source is not given the agent's token", async () => {
  const own = scratch({ "a.tpl": "a" });
  const pod = await podWith(
    ({ folder }) => inBoth(`${autoAuth()}template { source = "${own}/a.tpl", destination = "${folder}/a" }`),
    { "agent-copy-volume-mounts": "app" },
    { spec: mounting(own) },
  );
  await pod.init();
  rmSync(join(own, "a.tpl"));
  symlinkSync(join(pod.local.volume("mimir-home"), ".vault-token"), join(own, "a.tpl"));
  const { stderr } = await pod.tryInit();
  expect([pod.read("a"), stderr]).toEqual(["a", expect.stringContaining("The template cannot be read")]);
});
