import { afterAll, beforeAll, expect, onTestFailed, onTestFinished, test } from "vitest";
import { apply, get, kubectl, run } from "./support/commands.js";
import { component } from "./support/components.js";
import { DRIVER, startCsiDriver } from "./support/csi-driver.js";
import { IN_NAMESPACE, installMimir, NAMESPACE, untilServing, WEBHOOK } from "./support/mimir.js";
import { accountsOf, mimirSecretHandle, syncedSecret } from "./support/mimir-secrets.js";
import { newProject } from "./support/project.js";
import { createDatabaseRole, createRole } from "./support/store.js";

const [operator, provider] = [component("operator"), component("csi")];
let stopDriver;

beforeAll(async () => {
  const values = { operator: { enabled: true, replicas: 1 }, csi: { enabled: true } };
  [stopDriver] = await Promise.all([startCsiDriver(), installMimir(values)]);
  await Promise.all([operator.ready(), provider.ready()]);
});

afterAll(() => stopDriver?.());

const backUp = (...args) => get("--show-managed-fields", ...args);
const refer = ({ kind, metadata }) => [kind, metadata.name, `--namespace=${metadata.namespace}`];

/** As Velero does: a new object with no status or owner references, which then gets the original's managedFields. */
async function restore({ status, metadata, ...object }, namespace = metadata.namespace) {
  const { name, labels, annotations, managedFields } = metadata;
  const copy = { ...object, metadata: { name, namespace, labels, annotations } };
  await run("kubectl", ["create", "--filename=-"], { input: copy });
  await kubectl("patch", ...refer(copy), "--type=merge", "--patch", JSON.stringify({ metadata: { managedFields } }));
}

/** The records of a project's resource and of its login. */
async function recordsOf({ name }) {
  const { items } = await backUp("secrets", IN_NAMESPACE, "--selector=mimir.norncorp.com/state");
  return items.filter(({ data }) => atob(data["state.json"]).includes(`"namespace":"${name}"`));
}

async function withAccount() {
  const project = await newProject();
  await createDatabaseRole(project.name);
  const secret = await syncedSecret(project, "app", { mimirPath: `database/creds/${project.name}` });
  return { project, secret, username: (await secret.data()).username };
}

/** Takes away what the release did not write: a record's home, and a Secret's owner label. */
async function asTheReleaseWrote({ project }) {
  for (const record of await recordsOf(project))
    await kubectl("annotate", ...refer(record), "mimir.norncorp.com/home-");
  await project.kubectl("label", "secret", "app", "mimir.norncorp.com/owner-");
}

test("restored resources become Ready with accounts of their own, and restored state revokes nothing", async () => {
  onTestFailed(async () => console.error(await operator.logs()));
  const [current, older, deleted] = await Promise.all([withAccount(), withAccount(), withAccount()]);
  await kubectl("scale", "deployment/mimir-operator", IN_NAMESPACE, "--replicas=0");
  await expect.poll(operator.pods).toEqual([]);
  await Promise.all([older, deleted].map(asTheReleaseWrote));
  await deleted.secret.delete();
  // With the originals gone unseen, the operator finds what it would in a second cluster.
  const replaceWithCopies = async ({ project }) => {
    const { items } = await backUp("secret/app", "mimirsecret/app", `--namespace=${project.name}`);
    const objects = [...(await recordsOf(project)), ...items];
    for (const object of objects) await kubectl("delete", ...refer(object));
    for (const object of objects) await restore(object);
  };
  await Promise.all([current, older].map(replaceWithCopies));
  await kubectl("scale", "deployment/mimir-operator", IN_NAMESPACE, "--replicas=1");

  for (const { project, secret, username } of [current, older]) {
    await secret.reaches();
    expect((await accountsOf(project)).sort()).toEqual([username, (await secret.data()).username].sort());
    await secret.delete();
    await expect.poll(() => recordsOf(project)).toEqual([]);
    await expect.poll(() => accountsOf(project)).toEqual([username]);
  }
  await expect.poll(() => accountsOf(deleted.project)).toEqual([]);
});

test("a namespace restored beside the original gets its own account, and no other resource gets its Secret", async () => {
  const [{ project, secret, username }, copy] = await Promise.all([withAccount(), newProject()]);
  const mimirPath = `database/creds/${project.name}`;
  await createRole(project.name, { namespace: "*", paths: [mimirPath] });
  const [target, resource] = (await backUp("secret/app", "mimirsecret/app", `--namespace=${project.name}`)).items;
  await restore(target, copy.name);
  const other = mimirSecretHandle(copy, "other");
  await other.apply({ mimirPath: await copy.secret("app", { username: "other" }), target: { name: "app" } });
  await other.reaches("TargetNotOwned");
  await restore(resource, copy.name);
  const restored = mimirSecretHandle(copy, "app");
  await restored.reaches();
  expect((await accountsOf(project)).sort()).toEqual([username, (await restored.data()).username].sort());

  await secret.delete("--cascade=orphan");
  await secret.apply({ mimirPath });
  await secret.reaches();
  expect((await secret.data()).username).not.toBe(username);
});

test("a restored certificate authority is owned again and rotated, and pods are still admitted", async () => {
  const secret = await backUp("secret", `${WEBHOOK}-ca`, IN_NAMESPACE);
  const authorities = ({ data }) => JSON.parse(atob(data["authorities.json"])).length;
  // Takes the rotation back, so that it does not change the caBundle under a later test.
  onTestFinished(() => kubectl("patch", ...refer(secret), "--patch", JSON.stringify({ data: secret.data })));
  // In place, since the replicas would make a deleted one again before the restore could.
  await kubectl("patch", ...refer(secret), "--type=merge", '--patch={"metadata":{"ownerReferences":null}}');
  await expect.poll(() => get(...refer(secret)).then(authorities)).toBe(authorities(secret) + 1);
  expect((await get(...refer(secret))).metadata.ownerReferences).toEqual(secret.metadata.ownerReferences);
  await untilServing();
});

test("a refusal by a quota, a policy or a webhook is named in the status, with no value", async () => {
  const project = await newProject();
  const secret = mimirSecretHandle(project, "app");
  const mimirPath = await project.secret("app", { key: "canary" });
  const message = async () => (await secret.get()).status?.conditions[0].message;
  const create = async (apiVersion, kind, fields, namespace) => {
    await apply({ apiVersion, kind, metadata: { name: project.name, namespace }, ...fields });
    const remove = () => kubectl("delete", kind, project.name, IN_NAMESPACE, "--ignore-not-found");
    onTestFinished(remove);
    return remove;
  };
  const admission = "admissionregistration.k8s.io/v1";
  const rules = [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["secrets"] }];
  const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": project.name } };
  const validations = [{ expression: "false", messageExpression: "'canary ' + string(object.data.key)" }];
  const clientConfig = { service: { namespace: project.name, name: "absent" } };
  const webhook = { name: "guard.example.com", rules, namespaceSelector, clientConfig };
  const removeWebhook = await create(admission, "ValidatingWebhookConfiguration", {
    webhooks: [{ ...webhook, sideEffects: "None", admissionReviewVersions: ["v1"] }],
  });
  await create(admission, "ValidatingAdmissionPolicy", {
    spec: { matchConstraints: { resourceRules: rules, namespaceSelector }, validations },
  });
  const removePolicy = await create(admission, "ValidatingAdmissionPolicyBinding", {
    spec: { policyName: project.name, validationActions: ["Deny"] },
  });
  const removeQuota = await create("v1", "ResourceQuota", { spec: { hard: { secrets: "0" } } }, NAMESPACE);
  await expect.poll(async () => (await get("quota", project.name, IN_NAMESPACE)).status?.used).toBeDefined();

  await secret.apply({ mimirPath });
  await expect.poll(message).toContain(`ResourceQuota ${project.name} has no room for more secrets`);
  await removeQuota();
  await expect.poll(message).toContain(`ValidatingAdmissionPolicy ${project.name} denied`);
  await removePolicy();
  await expect.poll(message).toContain("admission webhook guard.example.com could not be called");
  await removeWebhook();
  await secret.reaches();
  expect((await project.kubectl("events")) + (await operator.logs())).not.toMatch(/canary|Y2FuYXJ5|Grant create/);
});

test("a slip in a class leaves a running pod current and is reported, and a new pod is refused", async () => {
  const project = await newProject();
  await createDatabaseRole(project.name);
  const secretPath = await project.secret("app", { key: "first" });
  const applyClass = (secretKey) => {
    const objects = JSON.stringify([
      { objectName: "username", secretPath: `database/creds/${project.name}`, secretKey: "username" },
      { objectName: "key", secretPath, secretKey },
    ]);
    const spec = { provider: "mimir", parameters: { roleName: project.name, refreshInterval: "1s", objects } };
    const metadata = { name: "app" };
    return project.apply({ apiVersion: "secrets-store.csi.x-k8s.io/v1", kind: "SecretProviderClass", metadata, spec });
  };
  const csi = { driver: DRIVER, readOnly: true, volumeAttributes: { secretProviderClass: "app" } };
  const mounting = {
    annotations: { inject: "false" },
    labels: { mounts: "csi" },
    app: { volumeMounts: [{ name: "secrets", mountPath: "/mnt/secrets", readOnly: true }] },
    spec: { volumes: [{ name: "secrets", csi }] },
  };
  await applyClass("key");
  const pod = await project.startPod(mounting);
  await applyClass("kee");
  await expect.poll(() => project.kubectl("events")).toMatch(/ClassNotApplied.*pod-1.*\n.*has no key "kee"/);

  await provider.restart();
  await project.secret("app", { key: "second" });
  await expect.poll(() => pod.read("/mnt/secrets/key")).toBe("second");
  expect(await accountsOf(project)).toEqual([await pod.read("/mnt/secrets/username")]);
  const [{ status }] = await provider.pods();
  expect(await (await fetch(`http://${status.podIP}:9090/metrics`)).text()).toMatch(/^mimir_csi_volumes_failing 1$/m);
  expect(await run("sh", ["-c", 'grep -ho \'"home":"[^"]*"\' /run/mimir-csi/*.json'])).toContain(
    `${(await get("serviceaccount", "mimir-csi", IN_NAMESPACE)).metadata.uid}/node`,
  );
  await project.createPod(mounting);
  await expect.poll(() => project.kubectl("events")).toMatch(/FailedMount.*pod-2.*MIMIR_KEY_MISSING/);
});
