import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { podWith } from "../support/admission.js";
import { filesIn, mimir, scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { vaultPod } from "../support/vault-pods.js";
import { mimirOn } from "./manifests.js";

const store = useStore({ pki: true });

const ODD = 'secret/a "b" \\ é';

beforeAll(async () => {
  const paths = ["secret/app", "secret/creds/db", "secret/team/a", "secret/env", "secret/private", ODD];
  for (const path of [...paths, "api/keys/stripe", "api/private"]) await store.put(encodeURI(path), { key: path });
});

const policyOf = (manifest, ...flags) => mimirOn({ "app.yaml": manifest }, ["lint", "-f", ".", "--policy", ...flags]);
const rulesOf = async (...args) => JSON.parse((await policyOf(...args, "-o", "json")).stdout).policies[0].rules;

async function tokenWith(policy) {
  const name = unique("least");
  await store.call("PUT", `sys/policies/acl/${name}`, { policy });
  return (await store.call("POST", "auth/token/create", { policies: [name] })).auth.client_token;
}

const MANIFEST = {
  kind: "List",
  items: [
    podWith(
      {
        secrets: "secret/app, /api/keys/stripe/, secret/creds/db, CERT=pki/issue/web?common_name=a.example.test",
        "template-lists": '{{ secrets "secret/team/" }} {{ secrets "api/keys" }}',
        "template-odd": `{{ secret ${JSON.stringify(ODD)} "key" }}`,
        templates: "files",
      },
      { containers: [{ name: "app", env: [{ name: "KEY", value: "mimir:secret/data/env#key" }] }] },
    ),
    {
      kind: "ConfigMap",
      metadata: { name: "files" },
      data: {
        "cert.tmpl": '{{ (pkiCert "pki/issue/web" (printf "common_name=%s" "b.example.test")).Cert }}',
        "team.hbs": '{{secret "secret/team/a" "key"}} {{secretOr "secret/absent" "key" "none"}}',
        "write.tmpl": '{{ with secret "secret/written" "key=value" }}done{{ end }}',
      },
    },
  ],
};

test.each([
  ["guessed", []],
  ["given", ["--kv-mounts", "secret=2,api=1"]],
])("with KV versions %s, the printed policy is enough for the pod and opens nothing else", async (_, flags) => {
  const printed = await policyOf(MANIFEST, ...flags);
  expect(printed).toMatchObject({ code: 0, stderr: "" });
  const VAULT_TOKEN = await tokenWith(printed.stdout);
  const folder = scratch({ "app.json": JSON.stringify(MANIFEST) });
  const [from, out] = [["-f", folder, "--store-address", store.address], join(folder, "out")];
  const run = await mimir(["run", ...from, "--out", out, "--once", "--", "printenv", "KEY"], { VAULT_TOKEN });
  expect(run, run.stderr).toMatchObject({ code: 0, stdout: "secret/env\n" });
  expect(filesIn(out)).toMatchObject({ lists: "[a] [stripe]", odd: ODD, team: "secret/team/a none", write: "done" });
  for (const path of ["secret/data/private", "api/private", "secret/metadata/app"]) {
    const reply = await fetch(`${store.address}/v1/${path}`, { headers: { "X-Vault-Token": VAULT_TOKEN } });
    expect(reply.status).toBe(403);
  }
});

test("with KV versions given, each rule is one that the pod uses", async () => {
  const rules = await rulesOf(MANIFEST, "--kv-mounts", "secret=2,api=1");
  expect(rules.map(({ path, capabilities }) => `${path} ${capabilities}`)).toEqual([
    "api/keys/ list",
    "api/keys/stripe read",
    "pki/issue/web update",
    'secret/data/a "b" \\ é read',
    ...["absent", "app", "creds/db", "env", "team/a"].map((name) => `secret/data/${name} read`),
    "secret/data/written create,update",
    "secret/metadata/team/ list",
  ]);
});

test("a database's path gets one rule, and a mount with a slash can be named", async () => {
  const pod = podWith({ secrets: "database/creds/web,team/kv/app", "kv-mounts": "team/kv=2" });
  expect((await rulesOf(pod)).map(({ path }) => path)).toEqual(["database/creds/web", "team/kv/data/app"]);
});

test.each([
  ["is computed", '{{ secret (printf "secret/%s" (env "APP")) "key" }}', "is computed"],
  ["would be a wildcard", '{{ secret "secret/*" "key" }}', "as a pattern"],
  ["would match any folder", '{{ secret "secret/+/app" "key" }}', "as a pattern"],
])("a path that %s gets no rule, and the policy says so", async (_, text, words) => {
  const pod = podWith({ "template-a": text });
  const { code, stdout, stderr } = await policyOf(pod);
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`^# Incomplete: app.yaml:8: .*${words}`, "m"));
  expect(stdout).not.toMatch(/^path/m);
  expect(stderr).toContain("MIMIR_POLICY_INCOMPLETE");
  expect(await policyOf(pod, "--strict")).toMatchObject({ code: 1, stdout: "" });
});

test("each role gets a policy of its own", async () => {
  const items = ["one", "two"].map((role) => podWith({ role, secrets: `secret/data/${role}` }));
  expect((await policyOf({ kind: "List", items })).stderr).toContain("--role");
  expect(await rulesOf({ kind: "List", items }, "--role", "two")).toEqual([
    { path: "secret/data/two", capabilities: ["read"] },
  ]);
});

test("a manifest with errors gives no policy", async () => {
  expect(await policyOf(podWith({ secrets: "secret/app", mode: "odd" }))).toMatchObject({ code: 1, stdout: "" });
});

test("an auth path that may be a mount's name still gets its rules", async () => {
  const { stdout, stderr } = await policyOf(podWith({ "auth-path": "east/auth/k8s", secrets: "secret/app" }));
  expect(stdout).toContain('path "secret/data/app"');
  expect(stdout).not.toContain("Write it in the namespace");
  expect(stdout + stderr).toContain("auth/east/auth/k8s");
});

test("a path with escapes is granted as typed too", async () => {
  const { stdout } = await policyOf(
    podWith({ "template-t": '{{ secret "api/only%20lit" "k" }}' }),
    "--kv-mounts",
    "api=1",
  );
  expect(stdout).toMatch(
    /\n\npath "api\/only lit".*# If the secret's name holds the % itself.*\npath "api\/only%20lit"/s,
  );
});

test("a rule that guesses at a child namespace says so", async () => {
  const { stdout } = await policyOf(podWith({ secrets: "apps/secrets/db" }));
  expect(stdout).toMatch(/# A guess.*child namespace.*\npath "apps\/secrets\/data\/db"/);
});

test("pods whose credential decides their role do not get each other's rules", async () => {
  const podNamed = (name) => {
    const pod = vaultPod({
      role: undefined,
      "auth-type": "approle",
      "agent-extra-secret": name,
      "auth-config-role-id-file-path": "/vault/custom/rid",
      "agent-inject-secret-own": `api/${name}`,
    });
    return { ...pod, metadata: { ...pod.metadata, name } };
  };
  const { stdout } = await policyOf(
    { kind: "List", items: ["a", "b"].map(podNamed) },
    "--kv-mounts",
    "api=1",
    "-o",
    "json",
  );
  expect(JSON.parse(stdout).policies.map(({ role, rules }) => [role, rules.map(({ path }) => path)])).toEqual([
    ["approle:Pod/a", ["api/a"]],
    ["approle:Pod/b", ["api/b"]],
  ]);
});
