import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { AS_CONFIGURED, autoAuth, template } from "../support/agent-configs.js";
import { judged, ODD_SECRETS, oddities, under } from "../support/vault-oddities.js";
import { attempt, kubectl, NODE, run, until } from "./support/commands.js";
import { installMimir } from "./support/mimir.js";
import { container, podHandle } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { sql } from "./support/servers.js";
import { createDatabaseRole, STORE, store } from "./support/store.js";
import { workload } from "./support/workloads.js";

const SWITCHED = { "secret-injector": "mimir" };
const VAULT = "vault.hashicorp.com/";

beforeAll(() => installMimir({ vaultAnnotations: true, vault: { namespaceSelector: { matchLabels: SWITCHED } } }));

const switchedProject = ({ labels, ...options } = {}) => newProject({ labels: { ...SWITCHED, ...labels }, ...options });

function templateOf(project, annotations, { prefix = VAULT, app, spec } = {}) {
  return {
    metadata: { annotations: under(prefix, { "agent-inject": "true", role: project.name, ...annotations }) },
    spec: { containers: [container(app)], terminationGracePeriodSeconds: 1, ...spec },
  };
}

let count = 0;

function manifestOf(...args) {
  const { metadata, spec } = templateOf(...args);
  return { apiVersion: "v1", kind: "Pod", metadata: { ...metadata, name: `switcher-${++count}` }, spec };
}

async function startPod(project, ...rest) {
  const input = manifestOf(project, ...rest);
  await run("kubectl", ["create", `--namespace=${project.name}`, "--filename=-"], { input });
  return podHandle(project.name, input.metadata.name).started();
}

const keyAt = (path, key) => `{{ with secret "${path}" }}{{ .Data.data.${key} }}{{ end }}`;

/** In the form of `filesUnder`. */
async function filesOf(pod) {
  const listing = await pod.exec(`find /vault /etc/app -name '..*' -prune -o ! -type d -print 2>/dev/null |
    while read -r file; do echo "$file $(stat -Lc %a "$file") $(base64 -w0 "$file")"; done`);
  const rows = listing
    .split("\n")
    .filter(Boolean)
    .map((row) => row.split(" "));
  return Object.fromEntries(
    rows.map(([path, mode, bytes]) => [path, `${mode} ${Buffer.from(bytes, "base64").toString("latin1")}`]),
  );
}

test("pods with every oddity see the files, bytes and modes that OpenBao's agent writes", async () => {
  const project = await switchedProject();
  const kv = project.name;
  const path = {
    [`secret/data/${kv}/*`]: { capabilities: ["read"] },
    [`secret/metadata/${kv}/*`]: { capabilities: ["list"] },
  };
  await store("PUT", `sys/policies/acl/${kv}`, { policy: JSON.stringify({ path }) });
  for (const [leaf, data] of ODD_SECRETS) await project.secret(leaf, data);
  const compare = async ([name, { annotations }]) => {
    const pod = await startPod(project, annotations);
    expect(await filesOf(pod), name).toEqual(await judged(name, kv, { ...STORE, address: STORE.adminAddress }));
  };
  await Promise.all(Object.entries(oddities({ kv })).map(compare));
});

test("OpenBao's prefixes give their own folders", async () => {
  const project = await switchedProject();
  const annotations = {
    "agent-inject-template-key": keyAt(await project.secret("app", { key: "open" }), "key"),
    "agent-pre-populate-only": "true",
  };
  const folders = {
    "openbao.org/": "vault",
    "openbao.openbao.org/": "openbao",
    "openbao.openbao.com/": "openbao",
    "bao.openbao.org/": "bao",
  };
  const read = async ([prefix, root]) =>
    (await startPod(project, annotations, { prefix })).read(`/${root}/secrets/key`);
  expect(await Promise.all(Object.entries(folders).map(read))).toEqual(["open", "open", "open", "open"]);
});

test("the example makes one database account, and a Job in a restricted namespace finishes", async () => {
  const project = await switchedProject({ labels: { "pod-security.kubernetes.io/enforce": "restricted" } });
  await createDatabaseRole(project.name);
  const example = readFileSync("examples/vault-webapp.yaml", "utf8").replace(
    /(?<=creds\/|role: ")webapp/g,
    project.name,
  );
  const { annotations } = parseAllDocuments(example)[0].toJS().spec.template.metadata;
  const securityContext = {
    runAsUser: 1234,
    runAsNonRoot: true,
    allowPrivilegeEscalation: false,
    capabilities: { drop: ["ALL"] },
    seccompProfile: { type: "RuntimeDefault" },
  };
  const quit = "wget -qO- --post-data= http://127.0.0.1:8200/agent/v1/quit";
  const app = { securityContext, command: ["sh", "-ec", `. /vault/secrets/database; echo $PGUSER; ${quit}`] };
  const spec = { automountServiceAccountToken: false };
  await project.apply(
    workload("Job", templateOf(project, { ...annotations, "agent-enable-quit": "true" }, { app, spec })),
  );
  const pod = await (await project.podOf("app=web")).started();
  await until("the Job to finish", async () => (await project.get("job", "web")).status.succeeded);
  const accounts = await sql(`select rolname from pg_roles where rolname like '%-${project.name.slice(0, 8)}-%'`);
  expect(accounts).toEqual([(await pod.logs()).trim()]);
});

test("a Job with agent-configmap has one database account, its listener from the start, and finishes", async () => {
  const project = await switchedProject();
  await createDatabaseRole(project.name);
  const user = `{{ with secret "database/creds/${project.name}" }}{{ .Data.username }}{{ end }}`;
  const login = autoAuth(project.name, 'sink "file" { config = { path = "/home/vault/.token" } }');
  const data = {
    "user.tpl": user,
    "config-init.hcl": `exit_after_auth = true
      ${login}${template("/work/early", user)}
      template { source = "/vault/configs/user.tpl", destination = "/vault/secrets/user" }`,
    "config.hcl": `${login}${template("/vault/secrets/user", user)}${template("/vault/secrets/late", user)}
      cache { use_auto_auth_token = true }
      listener "tcp" { address = "127.0.0.1:8100", tls_disable = true }`,
  };
  await project.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "agent" }, data });
  const script = `wget -qO /dev/null http://127.0.0.1:8100/v1/auth/token/lookup-self
    until [ -e /vault/secrets/late ]; do sleep 0.1; done
    echo $(cat /work/early) $(cat /vault/secrets/user) $(cat /vault/secrets/late)`;
  const app = { command: ["sh", "-ec", script], volumeMounts: [{ name: "work", mountPath: "/work" }] };
  const spec = { volumes: [{ name: "work", emptyDir: {} }] };
  const annotations = { ...AS_CONFIGURED, "agent-copy-volume-mounts": "app" };
  await project.apply(workload("Job", templateOf(project, annotations, { app, spec })));
  const pod = await (await project.podOf("app=web")).started();
  await until("the Job to finish", async () => (await project.get("job", "web")).status.succeeded);
  const accounts = await sql(`select rolname from pg_roles where rolname like '%-${project.name.slice(0, 8)}-%'`);
  expect(accounts).toHaveLength(1);
  expect((await pod.logs()).trim().split(" ")).toEqual([accounts[0], accounts[0], accounts[0]]);
});

test("a certificate, its key and a reload command follow a change together", async () => {
  const project = await switchedProject({ paths: ["switcher-pki/issue/web"] });
  await store("POST", "sys/mounts/switcher-pki", { type: "pki" });
  onTestFinished(() => store("DELETE", "sys/mounts/switcher-pki"));
  await store("POST", "switcher-pki/root/generate/internal", { common_name: "CA", key_type: "ec", ttl: "24h" });
  await store("POST", "switcher-pki/roles/web", { allow_any_name: true, key_type: "ec", ttl: "1h" });
  const issue = '"switcher-pki/issue/web" "common_name=web.test" "ip_sans="';
  const path = await project.secret("app", { key: "first" });
  const script = 'trap "echo reloaded with \\$(cat /vault/secrets/key)" HUP; echo up; while :; do sleep 0.1; done';
  const pod = await startPod(
    project,
    {
      "agent-inject-template-tls.crt": `{{ with secret ${issue} }}{{ .Data.certificate }}{{ range .Data.ca_chain }}\n{{ . }}{{ end }}{{ end }}`,
      "agent-inject-template-tls.key": `{{ with secret ${issue} }}{{ .Data.private_key }}{{ end }}`,
      "agent-inject-template-pki.crt": `{{ with pkiCert ${issue} }}{{ .Cert }}{{ .Key | writeToFile "/vault/secrets/pki.key" "vault" "vault" "0600" }}{{ end }}`,
      "agent-inject-template-key": keyAt(path, "key"),
      "agent-inject-command-key": "pkill -HUP -f '^sh -c trap'",
      "agent-share-process-namespace": "true",
      "agent-run-as-same-user": "true",
      "template-static-secret-render-interval": "1s",
    },
    { app: { command: ["sh", "-c", script], securityContext: { runAsUser: 1234 } } },
  );
  for (const stem of ["tls", "pki"]) {
    const [certificate, key] = await Promise.all(
      ["crt", "key"].map((end) => pod.read(`/vault/secrets/${stem}.${end}`)),
    );
    expect(new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key))).toBe(true);
  }
  await expect.poll(() => pod.logs()).toBe("up\n");
  await project.secret("app", { key: "second" });
  await expect.poll(() => pod.logs()).toBe("up\nreloaded with second\n");
});

test("the agent has vault-k8s's user, variables, home and mounts, and logs in with a JWT", async () => {
  const project = await switchedProject();
  const { keys } = JSON.parse(await kubectl("get", "--raw=/openid/v1/jwks"));
  const pems = keys.map((key) => createPublicKey({ key, format: "jwk" }).export({ type: "spki", format: "pem" }));
  const auth = `auth/jwt-${project.name}`;
  await store("POST", `sys/${auth}`, { type: "jwt" });
  onTestFinished(() => store("DELETE", `sys/${auth}`));
  await store("POST", `${auth}/config`, { jwt_validation_pubkeys: pems });
  await store("POST", `${auth}/role/web`, {
    role_type: "jwt",
    user_claim: "sub",
    bound_audiences: ["store"],
    token_policies: [project.name],
  });
  const path = await project.secret("app", { key: "by-jwt" });
  const object = (kind, name, fields) => project.apply({ apiVersion: "v1", kind, metadata: { name }, ...fields });
  await object("Secret", "tls", { stringData: { "ca.crt": readFileSync(STORE.caFile, "utf8") } });
  await object("Secret", "extra", { stringData: { word: "custom" } });
  await object("ConfigMap", "templates", { data: { "key.ctmpl": keyAt(path, "key") } });
  const colour = '[{"op": "add", "path": "/env/-", "value": {"name": "COLOUR", "value": "blue"}}]';
  const annotations = {
    role: undefined,
    service: STORE.address,
    "auth-type": "jwt",
    "auth-path": auth,
    "auth-config-role": "web",
    "auth-config-path": "/var/run/secrets/vault.hashicorp.com/serviceaccount/jwt",
    "agent-service-account-token-volume-name": "identity",
    "tls-secret": "tls",
    "ca-cert": "/vault/tls/ca.crt",
    "agent-extra-secret": "extra",
    "agent-copy-volume-mounts": "app",
    "agent-inject-containers": "app",
    "agent-init-first": "true",
    "agent-inject-token": "true",
    "agent-cache-enable": "true",
    "agent-init-json-patch": colour,
    "agent-json-patch": colour,
    "agent-inject-template-file-key": "/templates/key.ctmpl",
    "agent-inject-template-facts": `{{ env "NAMESPACE" }} {{ env "HOST_IP" }} {{ env "POD_IP" }} {{ env "COLOUR" }} {{ file "/vault/custom/word" }} {{ file "/run/secrets/kubernetes.io/serviceaccount/namespace" }}`,
    "agent-inject-template-copy": '{{ file "/home/vault/.vault-token" }}',
    "agent-inject-command-copy": "cmp ~/.vault-token /vault/secrets/copy && echo $(id -u):$(id -g) > /vault/secrets/id",
  };
  const spec = {
    initContainers: [container({ name: "migrate", command: ["cp", "/vault/secrets/key", "/vault/secrets/migrated"] })],
    containers: [
      container({ volumeMounts: [{ name: "templates", mountPath: "/templates" }] }),
      container({ name: "other", volumeMounts: [{ name: "vault-secrets", mountPath: "/etc/key", subPath: "key" }] }),
    ],
    volumes: [
      { name: "templates", configMap: { name: "templates" } },
      { name: "identity", projected: { sources: [{ serviceAccountToken: { path: "jwt", audience: "store" } }] } },
    ],
  };
  const pod = await startPod(project, annotations, { spec });
  const { hostIP, podIP } = (await pod.get()).status;
  expect(
    await pod.exec(
      "cd /vault/secrets; for file in migrated facts id; do echo $(cat $file); done; stat -Lc '%a %u %g' token",
    ),
  ).toBe(`by-jwt\n${project.name} ${hostIP} ${podIP} blue custom ${project.name}\n100:1000\n640 100 1000\n`);
  expect(await pod.exec("cat /etc/key; test ! -e /vault", "other")).toBe("by-jwt");
  const proxied = await pod.exec(`wget -qO- http://127.0.0.1:8200/v1/${path.replace("/", "/data/")}`);
  expect(JSON.parse(proxied).data.data).toEqual({ key: "by-jwt" });
  const token = await pod.read("/vault/secrets/token");
  await pod.delete();
  expect((await store("POST", "auth/token/lookup", { token })).data.meta.role).toBe("web");
});

test("a namespace switches by its label, and back", async () => {
  const project = await newProject();
  const admitted = async (annotations) => {
    const args = ["create", `--namespace=${project.name}`, "--dry-run=server", "--output=json", "--filename=-"];
    const { stdout, stderr } = await attempt("kubectl", args, { input: manifestOf(project, annotations) });
    return stderr + (stdout.includes("mimir-init") ? "injected" : "");
  };
  expect(await admitted({ "agent-configmap": "hcl" })).toBe("");

  await kubectl("label", "namespace", project.name, "secret-injector=mimir");
  await expect.poll(() => admitted({})).toBe("injected");
  expect(await admitted({ "auth-type": "kerberos" })).toMatch(/MIMIR_ANNOTATION_UNSUPPORTED .*auth-type/);
  expect(await admitted({ service: `https://${NODE}:8300` })).toContain("MIMIR_STORE_NOT_ALLOWED");
  expect(await admitted({ "tls-skip-verify": "true" })).toContain("MIMIR_STORE_NOT_ALLOWED");
  expect(await admitted({ "agent-configmap": "hcl", "mimir.norncorp.com/inject": "false" })).toBe("");
  const { metadata, spec } = templateOf(project, {});
  const { stderr } = await project.tryApply(
    workload("Deployment", { metadata: {}, spec }, metadata),
    "--dry-run=server",
  );
  expect(stderr).toContain(`MIMIR_ANNOTATION_MISPLACED ${VAULT}agent-inject`);

  await kubectl("label", "namespace", project.name, "secret-injector-");
  await expect.poll(() => admitted({})).toBe("");
});
