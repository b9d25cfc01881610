import { mkdtempSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { helpExamples } from "../cli/help.js";
import { AWKWARD } from "../cli/manifests.js";
import { attempt, get, kubectl, NODE, run } from "./support/commands.js";
import { component } from "./support/components.js";
import { DRIVER, startCsiDriver } from "./support/csi-driver.js";
import { IN_NAMESPACE, installMimir, NAMESPACE, untilServing, WEBHOOK } from "./support/mimir.js";
import { mimirSecretHandle } from "./support/mimir-secrets.js";
import { annotated, container } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { sql } from "./support/servers.js";
import { createDatabaseRole, STORE, store } from "./support/store.js";
import { workload } from "./support/workloads.js";

const mimir = (args, options) => attempt(process.execPath, ["dist/mimir.cjs", ...args], options);

/** Gives each check as one line, such as `failed login MIMIR_LOGIN_REFUSED ...`. */
async function doctor(...args) {
  const { code, stdout, stderr } = await mimir(["doctor", "--output=json", ...args]);
  if (!stdout) throw new Error(stderr);
  const { checks } = JSON.parse(stdout);
  expect(checks.filter(({ status, remedy }) => status !== "ok" && !remedy)).toEqual([]);
  const line = ({ status, name, code, message, remedy }) =>
    [status, name, code, message, remedy].filter(Boolean).join(" ");
  return { code, text: checks.map(line).join("\n") };
}

async function failingPod(project, annotations) {
  const pod = await project.createPod({ annotations: { "startup-timeout": "5s", ...annotations } });
  await pod.failure();
  return `${project.name}/${pod.name}`;
}

async function kubeconfigFor(namespace, token) {
  const config = JSON.parse(await kubectl("config", "view", "--raw", "--flatten", "--output=json"));
  if (token) config.users[0].user = { token };
  config.contexts[0].context.namespace = namespace;
  const file = `${mkdtempSync("/run/doctor-")}/kubeconfig`;
  writeFileSync(file, JSON.stringify(config));
  return file;
}

async function tokensOf(role) {
  const { data } = await store("LIST", "auth/token/accessors");
  const lookUp = (accessor) => store("POST", "auth/token/lookup-accessor", { accessor }).catch(() => undefined);
  return (await Promise.all(data.keys.map(lookUp))).filter((token) => token?.data.meta?.role === role).length;
}

test("a healthy pod passes every check, and no token, account or value is left behind", async () => {
  const project = await newProject();
  await createDatabaseRole(project.name);
  const secret = await project.secret("app", { password: "canary-value" });
  const pod = await project.startPod({ annotations: { secrets: `${secret},database/creds/${project.name}` } });
  const created = async () => [await tokensOf(project.name), await sql("select max(oid) from pg_roles")];
  const before = await created();
  await expect.poll(async () => (await doctor(pod.name, "-n", project.name)).text).toContain("every file is current");
  const { code, stdout, stderr } = await mimir(["doctor", `pod/${pod.name}`, "-n", project.name]);
  expect(stdout.match(/^\w+ +\w+/gm).map((start) => start.replace(/ +/, " "))).toEqual(
    ["registration", "replicas", "certificate", "admission", "injection", "agent", "login", "secret", "secret"].map(
      (name) => `ok ${name}`,
    ),
  );
  expect(code).toBe(0);
  expect(stdout + stderr).not.toContain("canary-value");
  expect(await created()).toEqual(before);
  expect((await project.get("pods")).items).toHaveLength(1);
  expect((await doctor("-n", project.name)).code).toBe(0);
});

test("a stale caBundle is named", async () => {
  // Mimir would mend the bundle, so it loses the right to.
  const { subjects } = await get("clusterrolebinding", WEBHOOK);
  const rebind = (to) =>
    kubectl("patch", "clusterrolebinding", WEBHOOK, "--type=merge", "-p", JSON.stringify({ subjects: to }));
  const { caBundle } = (await get("mutatingwebhookconfiguration", WEBHOOK)).webhooks[0].clientConfig;
  const trust = (value) => {
    const patch = [{ op: "replace", path: "/webhooks/0/clientConfig/caBundle", value }];
    return kubectl("patch", "mutatingwebhookconfiguration", WEBHOOK, "--type=json", "-p", JSON.stringify(patch));
  };
  onTestFinished(async () => {
    await Promise.all([rebind(subjects), trust(caBundle)]);
    await untilServing();
  });
  await rebind([]);
  const stale = Buffer.from((await selfSignedServer([NODE])).caCert).toString("base64");
  const examine = () => trust(stale).then(() => doctor("-n", "default"));
  await expect.poll(examine).toEqual({
    code: 1,
    text: expect.stringMatching(/^failed certificate MIMIR_CA_BUNDLE The caBundle is stale.*Put the CA/m),
  });
});

test("an unknown role is named, also from a machine that cannot reach the store", async () => {
  const project = await newProject();
  const pod = await failingPod(project, { role: "nobody", secrets: "secret/app" });
  const { code, text } = await doctor(pod);
  expect(code).toBe(1);
  expect(text).toMatch(/^failed login MIMIR_LOGIN_REFUSED .*no such role.*Create auth\/kubernetes\/role\/nobody/m);

  const afar = await doctor(pod, "--store-address=https://127.0.0.1:1");
  expect(afar.text).toMatch(/^failed agent MIMIR_LOGIN_REFUSED .*no such role/m);
  expect(afar.text).toMatch(/^skipped login Neither login nor secrets could be tried from this machine/m);
  expect((await doctor("-n", project.name)).text).toContain(`See why with: mimir doctor ${pod}`);
});

test("a wrong audience is named", async () => {
  const project = await newProject({ role: { audience: "openbao" } });
  const pod = await failingPod(project, { secrets: "secret/app", "token-audience": "other" });
  expect((await doctor(pod)).text).toMatch(/^failed login .*audience \("other"\).*Set token-audience/m);
});

test("denied paths and a missing key are each named, with the rule that would allow them", async () => {
  const project = await newProject();
  const secret = await project.secret("app", { password: "canary-value" });
  const data = { "a.tmpl": `{{ secret "${secret}" "pasword" }} {{ secret (env "PLACE") "key" }}` };
  await project.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "files" }, data });
  const pod = await failingPod(project, { secrets: "secret/theirs,database/creds/theirs", templates: "files" });
  const { text } = await doctor(pod);
  expect(text).toMatch(/^ok login/m);
  expect(text).toMatch(/^failed secret MIMIR_DENIED .*path "secret\/data\/theirs" { capabilities = \["read"\] }/m);
  expect(text).toMatch(/^failed secret MIMIR_DENIED .*path "database\/creds\/theirs" { capabilities = \["read"\] }/m);
  expect(text).toMatch(/^failed secret MIMIR_KEY_MISSING .*no key "pasword". Its keys are password/m);
  expect(text).toMatch(/^skipped secret a.tmpl:1:\d+ computes a path/m);
  expect(text).not.toContain("canary-value");
});

test("misplaced annotations are named, for the pod and for its namespace", async () => {
  const project = await newProject();
  const annotations = annotated({ inject: "true", secrets: "secret/app" });
  await project.apply(workload("Deployment", { spec: { containers: [container()] } }, { annotations }));
  const pod = await project.podOf("app=web");
  const named = `MIMIR_ANNOTATION_MISPLACED The Deployment ${project.name}/web .*Move them to spec.template.metadata`;
  for (const args of [[pod.name], []]) {
    expect(await doctor(...args, "-n", project.name)).toEqual({ code: 1, text: expect.stringMatching(named) });
  }
});

test("a pod with no agent is found past the first page, and so is a workload whose pods are refused", async () => {
  const project = await newProject();
  // No scheduler has this name, so the pods never start.
  const spec = { schedulerName: "none", containers: [container()] };
  const idle = Array.from({ length: 255 }, (_, n) => ({
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name: `a-${n}` },
    spec,
  }));
  const exempt = project.manifest({ labels: annotated({ exempt: "true" }), spec });
  const input = { apiVersion: "v1", kind: "List", items: [...idle, exempt] };
  await run("kubectl", ["create", "-n", project.name, "--validate=false", "-f", "-"], { input });
  await project.apply(workload("Deployment", project.template({ annotations: { mode: "odd" } })));
  const examine = async () => (await doctor("-n", project.name)).text;
  await expect.poll(examine).toMatch(/^failed workloads MIMIR_PODS_REFUSED .*mimir.norncorp.com\/mode/m);
  expect(await examine()).toContain(`have no agent: ${project.name}/pod-1.`);
  expect((await doctor("pod-1", "-n", project.name)).text).toMatch(/^failed injection .*Remove the label/m);
});

test("a pod that names a store of its own gets no token sent there", async () => {
  const project = await newProject();
  // The same server, by an address that the administrator never allowed.
  const input = project.manifest({ annotations: { secrets: "secret/app" }, spec: { schedulerName: "none" } });
  const args = ["inject", "-f", "-", "-o", "json", "--store-address", STORE.adminAddress];
  const forged = JSON.parse((await mimir(args, { input })).stdout);
  await project.apply({ ...forged, metadata: { name: "forged" } });
  const { text } = await doctor("forged", "-n", project.name);
  expect(text).toMatch(/^warning login MIMIR_STORE_NOT_ALLOWED .*no token was sent/m);
  expect(text).not.toMatch(/^\w+ secret/m);
});

test("someone who may only read pods still gets the pod's own account of its failure", async () => {
  const project = await newProject();
  const pod = await failingPod(project, { secrets: "secret/theirs" });
  await project.kubectl("create", "role", "reader", "--verb=get,list", "--resource=pods");
  await project.kubectl("create", "rolebinding", "reader", "--role=reader", `--serviceaccount=${project.name}:default`);
  const file = await kubeconfigFor(project.name, (await project.kubectl("create", "token", "default")).trim());
  const { text } = await doctor(pod, "--kubeconfig", file);
  expect(text).toMatch(/^skipped registration You may not list mutatingwebhookconfigurations/m);
  expect(text).toMatch(/^failed agent MIMIR_DENIED secret\/data\/theirs/m);
  expect(text).toMatch(/^skipped login .*no token was sent/m);
  expect((await doctor("--kubeconfig", file)).text).toContain(`The agent is failing in ${pod}`);
});

test("the examples in the help work", async () => {
  const project = await newProject();
  const manifest = project.manifest({ annotations: { secrets: await project.secret("app", { key: "value" }) } });
  await project.apply({ ...manifest, metadata: { ...manifest.metadata, name: "webapp-0" } });
  await project.apply(workload("Deployment", project.template(), { name: "webapp" }));
  for (const example of helpExamples((await mimir(["doctor", "--help"])).stdout)) {
    const { stdout } = await mimir(example.replace("shop", project.name).split(" ").slice(1));
    expect(stdout).toContain("sends opted-in pods to Mimir");
  }
});

test("kubectl reads what mimir inject prints as Mimir meant it", async () => {
  const read = async (input) =>
    JSON.parse(await run("kubectl", ["label", "--local", "-f", "-", "-o", "json", "gone-"], { input }));
  const flags = ["--store-address", STORE.address, "--store-ca-cert", STORE.caFile];
  const inject = async (input, format) =>
    (await mimir(["inject", "-f", "-", "-o", format, ...flags], { input })).stdout;
  const injected = await read(await inject(AWKWARD, "yaml"));
  expect(injected).toEqual(JSON.parse(await inject(AWKWARD, "json")));
  expect(injected).toEqual(JSON.parse(await inject(await read(AWKWARD), "json")));
});

test("an exempt namespace fails only when it is the one asked about", async () => {
  expect((await doctor("-n", NAMESPACE)).text).toMatch(/^failed admission MIMIR_NOT_INJECTED .*exempt/m);
  expect((await doctor("--kubeconfig", await kubeconfigFor(NAMESPACE))).text).toMatch(/^ok admission .* in default/m);
});

test("a webhook with no replica is named", async () => {
  const scale = (count) => kubectl("scale", `deployment/${WEBHOOK}`, IN_NAMESPACE, `--replicas=${count}`);
  onTestFinished(() => scale(2).then(untilServing));
  await scale(0);
  await expect
    .poll(async () => (await doctor("-n", "default")).text)
    .toMatch(/^failed replicas MIMIR_WEBHOOK_DOWN 0 of 0 .*Scale.*^failed admission MIMIR_WEBHOOK_DOWN/ms);
});

test("a running pod whose secret was deleted is named as keeping its last good file", async () => {
  const project = await newProject();
  const secrets = await project.secret("app", { key: "value" });
  const pod = await project.startPod({ annotations: { secrets, refresh: "1s" } });
  await store("DELETE", secrets.replace("/", "/metadata/"));
  const examine = async () => (await doctor(pod.name, "-n", project.name)).text;
  await expect.poll(examine).toMatch(/^failed agent MIMIR_SECRET_MISSING .*keeps the last good version/m);
});

test("a credential that expires in a running pod fails the namespace, the Deployment and the cluster", async () => {
  const project = await newProject();
  await createDatabaseRole(project.name, { default_ttl: "8s", max_ttl: "8s" });
  const secrets = `database/creds/${project.name}`;
  await project.apply(workload("Deployment", project.template({ annotations: { secrets } })));
  const pod = await (await project.podOf("app=web")).started();
  const once = await project.startPod({ annotations: { secrets, mode: "init" } });
  expect((await doctor("deploy/web", "-n", project.name)).text).toMatch(/^ok pods .* 1 pod .*^ok login/ms);

  await store("DELETE", `sys/policies/acl/${project.name}`);
  const expired = (name) => new RegExp(`^failed pods MIMIR_CREDENTIAL_EXPIRED .*${name}.* has expired`, "m");
  const failure = { code: 1, text: expect.stringMatching(expired(pod.name)) };
  await expect.poll(() => doctor("-n", project.name), { interval: 2000 }).toEqual(failure);
  expect(await doctor("deployments.apps", "web", "-n", project.name)).toEqual(failure);
  const { text } = await doctor();
  for (const { name } of [pod, once]) expect(text).toMatch(expired(name));
  expect(text).toMatch(new RegExp(`^failed pods MIMIR_DENIED .*${pod.name}`, "m"));

  await project.kubectl("create", "role", "reader", "--verb=get,list", "--resource=pods,pods/log,events");
  await project.kubectl("create", "rolebinding", "reader", "--role=reader", `--serviceaccount=${project.name}:default`);
  const file = await kubeconfigFor(project.name, (await project.kubectl("create", "token", "default")).trim());
  const withoutExec = await doctor("--kubeconfig", file);
  expect(withoutExec).toEqual(failure);
  expect(withoutExec.text).toMatch(/^skipped pods .*You may not exec/m);
});

test("stuck pods, a past kill, a refused StatefulSet and a MimirSecret that is not Ready are each named", async () => {
  await installMimir({ operator: { enabled: true } });
  const project = await newProject();
  const secrets = await project.secret("app", { key: "canary-value" });
  const volumes = [{ name: "keys", secret: { secretName: "absent" } }];
  const app = { volumeMounts: [{ name: "keys", mountPath: "/keys" }] };
  const noMap = await project.createPod({ annotations: { templates: "absent" } });
  const noSecret = await project.createPod({ annotations: { secrets }, spec: { volumes }, app });
  const held = await project.createPod({ annotations: { secrets: "secret/theirs", mode: "single" } });
  await project.apply(workload("StatefulSet", project.template({ annotations: { mode: "odd" } })));
  const resource = mimirSecretHandle(project, "theirs");
  await resource.apply({ mimirPath: "secret/theirs" });
  const killed = await project.startPod({ annotations: { secrets } });
  // Under cgroup v1 the kernel ends only the largest process. The rest follow here, as they would under v2.
  await killed.exec("dd if=/dev/zero of=/dev/null bs=200M count=1; sleep 1; kill -9 -1", "mimir-agent").catch(() => {});
  await resource.reaches("Denied");

  const lines = [
    `pods MIMIR_NO_TEMPLATES .*${noMap.name}.*ConfigMap ${project.name}/absent does not exist`,
    `pods MIMIR_AGENT_WAITING .*${noSecret.name}.*FailedMount.*secret "absent" not found`,
    `pods MIMIR_DENIED .*${held.name}.*secret/data/theirs`,
    `pods MIMIR_AGENT_FAILING .*${killed.name}.*ran out of memory`,
    `workloads MIMIR_PODS_REFUSED .*StatefulSet ${project.name}/web .*mimir.norncorp.com/mode`,
    `mimirsecrets MIMIR_DENIED MimirSecret ${project.name}/theirs: It is not Ready`,
  ];
  let text;
  const unnamed = async () => {
    ({ text } = await doctor("-n", project.name));
    return lines.filter((line) => !new RegExp(`^failed ${line}`, "m").test(text)).map((line) => [line, text]);
  };
  await expect.poll(unnamed, { interval: 2000, timeout: 90_000 }).toEqual([]);
  expect(text).toMatch(/^ok components .* operator pods?/m);
  expect(text).not.toContain("canary-value");
  expect((await doctor("mimirsecret/theirs", "-n", project.name)).code).toBe(1);

  await project.apply(workload("CronJob", project.template({ annotations: { templates: "absent" } })));
  await project.kubectl("patch", "cronjob/web", "--patch", '{"spec":{"suspend":true}}');
  expect((await doctor("cj/web", "-n", project.name)).text).toMatch(/^failed templates MIMIR_NO_TEMPLATES/m);
});

test("a CSI volume that cannot be mounted, and one whose credential has expired, are named", async () => {
  const [stopDriver] = await Promise.all([startCsiDriver(), installMimir({ csi: { enabled: true } })]);
  onTestFinished(stopDriver);
  await component("csi").ready();
  const project = await newProject();
  const mounting = async (name, secretPath) => {
    const parameters = { roleName: project.name };
    parameters.objects = JSON.stringify([{ objectName: "key", secretPath, secretKey: "password" }]);
    const header = { apiVersion: "secrets-store.csi.x-k8s.io/v1", kind: "SecretProviderClass", metadata: { name } };
    await project.apply({ ...header, spec: { provider: "mimir", parameters } });
    const csi = { driver: DRIVER, readOnly: true, volumeAttributes: { secretProviderClass: name } };
    const app = { volumeMounts: [{ name: "keys", mountPath: "/keys" }] };
    return project.createPod({ annotations: { inject: "false" }, spec: { volumes: [{ name: "keys", csi }] }, app });
  };
  await createDatabaseRole(project.name, { default_ttl: "15s", max_ttl: "15s" });
  const denied = await mounting("theirs", "secret/theirs");
  const served = await (await mounting("own", `database/creds/${project.name}`)).started();
  expect(await doctor("secretproviderclass/own", "-n", project.name)).toEqual({
    code: 0,
    text: expect.stringMatching(/^ok volumes In 1 pod .*the node's provider is ready/m),
  });
  await store("DELETE", `sys/policies/acl/${project.name}`);
  const examine = async () => (await doctor("-n", project.name)).text;
  const stale = new RegExp(`^failed volumes MIMIR_CREDENTIAL_EXPIRED .*${served.name}.*not kept current`, "m");
  await expect.poll(examine, { interval: 2000 }).toMatch(stale);
  expect(await examine()).toMatch(new RegExp(`^failed volumes MIMIR_DENIED .*${denied.name}.*cannot be mounted`, "m"));
  await project.kubectl("delete", "pods", "--all");
});

test("a pod with Vault's annotations is told to wait for the switch, and is then checked like any other", async () => {
  const project = await newProject();
  const settings = {
    "agent-inject": "true",
    role: project.name,
    "agent-inject-secret-app": await project.secret("app", { key: "value" }),
  };
  const annotations = Object.fromEntries(
    Object.entries(settings).map(([name, value]) => [`vault.hashicorp.com/${name}`, value]),
  );
  const create = (name) => project.apply({ ...project.manifest(), metadata: { name, annotations } });
  const examine = async (...pod) => (await doctor(...pod, "-n", project.name)).text;
  await create("before");
  expect(await examine("before")).toMatch(/^failed injection .*Set the chart's vaultAnnotations/m);
  expect(await examine()).toMatch(/^ok pods/m);

  await installMimir({ vaultAnnotations: true });
  await create("after");
  await expect.poll(() => examine("after")).toMatch(/^ok agent .*every file is current.\nok login .*\nok secret/m);
  expect(await examine()).toContain(`have no agent: ${project.name}/before.`);
});
