import { describe, expect, test } from "vitest";
import { podWith } from "../support/admission.js";
import { vaultPod } from "../support/vault-pods.js";
import {
  clusterWith,
  component,
  doctorOn,
  event,
  minutesAgo,
  object,
  pod,
  RUNNING,
  waiting,
} from "./doctor-cluster.js";

const DENIED = "MIMIR_DENIED secret/app: Permission denied. Give the role a policy.";

const workload = (name, template = podWith(), { spec, status, metadata } = {}) =>
  object(name, { spec: { selector: { matchLabels: { app: name } }, template, ...spec }, status }, metadata);

describe("workloads", () => {
  const ownedBy = (name, owner) => ({
    labels: { app: "web" },
    ownerReferences: [{ name, uid: `uid-${name}`, ...owner }],
  });

  test.each([
    ...["deploy/web", "Deployment/web", "deployments.apps/web", "deployment.v1.apps web"].map((args) => [
      args,
      "deployments",
    ]),
    ["sts/web", "statefulsets"],
    ["ds web", "daemonsets"],
    ["rs/web", "replicasets"],
    ["job.batch/web", "jobs"],
  ])("%s examines that workload's pods, and no others", async (args, plural) => {
    const owner = plural === "deployments" ? ownedBy("web-5d8f", { kind: "ReplicaSet" }) : ownedBy("web");
    const other = ownedBy("web-canary-5d8f", { kind: "ReplicaSet" });
    const pods = [await pod("own", { metadata: owner }), await pod("other", { metadata: other })];
    const { doctor, seen } = await clusterWith({ [plural]: [workload("web")], pods });
    expect(await doctor(args)).toMatch(/^ok pods The agent was asked in 1 pod .*^ok injection .* are of own/ms);
    expect(seen.execs).toEqual(["own"]);
  });

  test("a CronJob is examined through its Jobs", async () => {
    const cronjobs = [object("nightly", { spec: { jobTemplate: { spec: { template: podWith() } } } })];
    const jobs = [workload("web", podWith(), { metadata: ownedBy("nightly", { kind: "CronJob" }) })];
    const events = [event("web", "FailedCreate", "Error creating: exceeded quota: cpu")];
    for (const args of ["cj/nightly", ""])
      expect(await doctorOn({ cronjobs, jobs, events }, args)).toMatch(
        /^failed workloads MIMIR_PODS_REFUSED .*Job shop\/web .*exceeded quota/m,
      );
  });

  test("a pod in a namespace that is named like a kind is still found", async () => {
    const pods = [await pod("web", { metadata: { namespace: "jobs" } })];
    expect(await doctorOn({ pods }, "jobs/web", { namespace: "" })).toContain("jobs/web has Mimir's agent");
  });

  test.each([
    ["deploy/absent", "MIMIR_NO_OBJECT shop/absent: There is no such Deployment."],
    ["absent", "such as deploy/absent"],
    ["service/web", "The kinds are pod, deployment"],
    ["deployments.batch/web", "MIMIR_USAGE"],
    ["deploy/a b", "MIMIR_USAGE"],
    ["deploy/", "MIMIR_USAGE"],
  ])("%s is refused with what to give", async (args, message) => {
    await expect(doctorOn({}, args)).rejects.toThrow(message);
  });

  test.each([
    [{ secrets: "a/b" }, [], /^ok injection A dry run of a pod of the Deployment shop\/web was injected/m],
    [{ mode: "odd" }, [], /^failed injection MIMIR_PODS_REFUSED .*mimir.norncorp.com\/mode/m],
    [
      { mode: "odd" },
      ["create"],
      /^warning injection .*mimir.norncorp.com\/mode.*^skipped injection You may not create/ms,
    ],
    [{ templates: "files" }, [], /^failed templates MIMIR_NO_TEMPLATES/m],
  ])("a workload with no pods and %j is explained from its template", async (settings, forbidden, line) => {
    const text = await doctorOn({ deployments: [workload("web", podWith(settings))], forbidden }, "deploy/web");
    expect(text).toMatch(line);
    expect(text).toMatch(/^skipped agent .*neither login nor secrets were tried/m);
  });

  test("a workload whose pods have Vault's annotations, which Mimir does not serve, is not passed over", async () => {
    const running = object("own", { ...vaultPod(), status: { phase: "Running" } }, ownedBy("web"));
    const text = await doctorOn({ statefulsets: [workload("web", vaultPod())], pods: [running] }, "sts/web");
    expect(text).toMatch(/^failed injection MIMIR_NOT_INJECTED .*StatefulSet shop\/web .*vaultAnnotations/m);
  });

  test.each([
    ["statefulsets", { replicas: 0 }, { replicas: 1, readyReplicas: 1 }],
    ["daemonsets", { desiredNumberScheduled: 2 }, { desiredNumberScheduled: 2, currentNumberScheduled: 2 }],
    ["jobs", {}, { active: 1 }],
  ])("the refusal of the pods of %s is named while it lasts", async (plural, refused, mended) => {
    const message = `Error creating: admission webhook "inject-vault.mimir.norncorp.com" denied the request: ${DENIED}`;
    const examine = (status) =>
      doctorOn({
        [plural]: [workload("web", vaultPod(), { status })],
        events: [event("web", "FailedCreate", message)],
      });
    expect(await examine(refused)).toMatch(
      /^failed workloads MIMIR_PODS_REFUSED .*shop\/web are refused: MIMIR_DENIED/m,
    );
    expect(await examine(mended)).toMatch(/^ok workloads Of 1 workload/m);
  });

  test("someone who may list only one namespace is told that the others were not checked", async () => {
    const pods = [await pod("web", { metadata: { namespace: "default" } })];
    const text = await doctorOn({ pods, forbidden: ["pods in all"] }, "", { namespace: "" });
    expect(text).toMatch(/^ok pods .* 1 pod in default.*\nskipped pods .*Only default was checked/m);
  });

  test("a kind that may not be listed is not checked, and the others are", async () => {
    const text = await doctorOn({ deployments: [workload("web")], forbidden: ["daemonsets"] });
    expect(text).toMatch(/^ok workloads Of 1 workload.*\nskipped workloads You may not list daemonsets in shop/m);
  });

  test.each([
    ["the webhook's pods", ["create"], /^failed limits MIMIR_LIMIT_RANGE .*a limit of 2/m],
    ["a dry run", ["pods in mimir"], /^failed limits MIMIR_LIMIT_RANGE .*a limit of 2/m],
    ["nowhere", ["create", "pods in mimir"], /^skipped limits .*vault.defaults could not be learned.*shop\/web/m],
  ])("a LimitRange is held against the vault.defaults learned from %s", async (_, forbidden, line) => {
    const env = { MIMIR_VAULT_ANNOTATIONS: "true", MIMIR_VAULT_DEFAULT: "log-level=info\nagent-limits-cpu=2" };
    const resources = { requests: { cpu: "100m" }, limits: { cpu: "200m" } };
    const text = await doctorOn({
      pods: [component("webhook", { env })],
      policy: { vaultAnnotations: true, vaultDefaults: { "agent-limits-cpu": "2" } },
      limitranges: [object("lr", { spec: { limits: [{ type: "Container", max: { cpu: "1" } }] } })],
      deployments: [workload("web", vaultPod({}, { containers: [{ name: "app", resources }] }))],
      forbidden,
    });
    expect(text).toMatch(line);
  });
});

describe("MimirSecrets", () => {
  const withStatus = (status, message, metadata) => {
    const conditions = [{ type: "Ready", status, message, lastTransitionTime: minutesAgo(20) }];
    return object("db", { spec: {}, status: { observedGeneration: 1, conditions } }, metadata);
  };
  const READY = withStatus("True");
  const operator = (options) => [component("operator", options)];

  test.each([
    ["is Ready", READY, {}, /^ok mimirsecrets The status of 1 MimirSecret in shop says Ready/m],
    [
      "is not Ready",
      withStatus("False", DENIED),
      {},
      /^failed mimirsecrets MIMIR_DENIED MimirSecret shop\/db: It is not Ready\. secret\/app/m,
    ],
    ["is stale", withStatus("True", "", { generation: 2 }), {}, /^failed mimirsecrets MIMIR_NOT_READY .*stale/m],
    [
      "was never reconciled",
      object("db", { spec: {} }),
      {},
      /^failed mimirsecrets MIMIR_NOT_READY .*never reconciled/m,
    ],
    [
      "is new",
      object("db", { spec: {} }, { creationTimestamp: minutesAgo(-5) }),
      {},
      /^warning mimirsecrets MIMIR_NOT_READY/m,
    ],
    ["has no operator", READY, { pods: [] }, /^failed mimirsecrets MIMIR_NO_OPERATOR .*operator.enabled/m],
    [
      "has a crashed operator",
      READY,
      { pods: operator({ container: waiting("CrashLoopBackOff") }) },
      /^failed mimirsecrets .*No operator is ready/m,
    ],
    [
      "is not watched",
      READY,
      { pods: operator({ env: { MIMIR_WATCH_NAMESPACE: "a,b" } }) },
      /^failed mimirsecrets .*operator.namespaces/m,
    ],
    [
      "has an operator out of sight",
      READY,
      { forbidden: ["pods in mimir"] },
      /^skipped mimirsecrets .*whether an operator runs/m,
    ],
    [
      "cannot restart its app",
      READY,
      { events: [event("db", "Kubernetes", "MIMIR_KUBERNETES web: 403")] },
      /^warning mimirsecrets MIMIR_KUBERNETES/m,
    ],
  ])("one that %s", async (_, resource, objects, line) => {
    const { doctor } = await clusterWith({ mimirsecrets: [resource], pods: operator(), ...objects });
    for (const args of ["", "mimirsecrets.mimir.norncorp.com/db"]) expect(await doctor(args)).toMatch(line);
  });

  test("a pod that waits for one's Secret is not told to opt in", async () => {
    const web = object("web", { spec: { containers: [{ name: "app", envFrom: [{ secretRef: { name: "db" } }] }] } });
    const text = await doctorOn({ mimirsecrets: [withStatus("False", DENIED)], pods: [web, ...operator()] }, "web");
    expect(text).toMatch(/^failed mimirsecrets MIMIR_DENIED/m);
    expect(text).not.toContain("MIMIR_NOT_INJECTED");
  });
});

describe("CSI volumes", () => {
  const objects = "- {objectName: a, secretPath: secret/app, secretKey: a}";
  const providerClass = (parameters, provider = "mimir") => [
    object("db", { spec: { provider, parameters: { objects, ...parameters } } }),
  ];
  const volumes = [
    { name: "v", csi: { driver: "secrets-store.csi.k8s.io", volumeAttributes: { secretProviderClass: "db" } } },
  ];
  const web = (state = RUNNING) =>
    object("web", {
      spec: { nodeName: "node", containers: [{ name: "app" }], volumes },
      status: { containerStatuses: [{ name: "app", ...state }] },
    });
  const provider = (options) => component("csi", { env: { MIMIR_STORE_ADDRESS: "https://bao:8200" }, ...options });
  const mountFailed = (message, minutes) => [
    event("web", "FailedMount", `MountVolume.SetUp failed for volume "v" : ${message}`, { minutes }),
  ];
  const stuck = [web(waiting("ContainerCreating")), provider()];
  const usual = { secretproviderclasses: providerClass(), pods: [web(), provider()] };

  test.each([
    ["works", {}, /^ok volumes In 1 pod in shop, the volumes are mounted.*No file was read/m],
    [
      "has invalid objects",
      { secretproviderclasses: providerClass({ objects: "- {objectName: a}" }) },
      /^failed volumes .*SecretProviderClass shop\/db: objects\[0\]/m,
    ],
    [
      "has a misspelt parameter",
      { secretproviderclasses: providerClass({ roleNam: "a" }) },
      /^failed volumes .*Did you mean roleName/m,
    ],
    [
      "names another store",
      { secretproviderclasses: providerClass({ mimirAddress: "https://other" }) },
      /^failed volumes MIMIR_STORE_NOT_ALLOWED/m,
    ],
    [
      "is denied",
      { pods: stuck, events: mountFailed(`rpc error: desc = ${DENIED}`) },
      /^failed volumes MIMIR_DENIED In shop\/web: A volume cannot be mounted/m,
    ],
    [
      "has no driver",
      { pods: stuck, events: mountFailed("driver name not found") },
      /^failed volumes MIMIR_POD_STUCK .*driver name not found/m,
    ],
    ["was mounted at a later try", { events: mountFailed(DENIED, 30) }, /^ok volumes In 1 pod/m],
    [
      "is not rotated",
      { events: [event("web", "MountRotationFailed", `provider mount err: ${DENIED}`)] },
      /^failed volumes MIMIR_DENIED .*not kept current/m,
    ],
    [
      "has expired",
      {
        events: [
          event("web", "CredentialExpired", "MIMIR_CREDENTIAL_EXPIRED a: Ended.", { source: "mimir-csi", minutes: 25 }),
        ],
      },
      /^failed volumes MIMIR_CREDENTIAL_EXPIRED .*has expired/m,
    ],
    [
      "has no provider on its node",
      { pods: [web(), provider({ nodeName: "other" })] },
      /^failed volumes MIMIR_NO_PROVIDER .*on the node node/m,
    ],
    ["has a provider out of sight", { forbidden: ["pods in mimir"] }, /^skipped volumes .*whether a provider runs/m],
  ])("one that %s", async (_, changes, line) => {
    const { doctor } = await clusterWith({ ...usual, ...changes });
    for (const args of ["", "web", "secretproviderclass/db"]) expect(await doctor(args)).toMatch(line);
    expect(await doctor("web")).not.toContain("MIMIR_NOT_INJECTED");
  });

  test("a class may leave its objects to the pod's volume", async () => {
    const own = structuredClone(web());
    own.spec.volumes[0].csi.volumeAttributes.objects = objects;
    const secretproviderclasses = providerClass({ objects: undefined });
    expect(await doctorOn({ secretproviderclasses, pods: [own, provider()] })).not.toMatch(/^failed/m);
    expect(await doctorOn({ ...usual, secretproviderclasses })).toMatch(/^failed volumes .*objects: It is missing/m);
  });

  test("a missing class is named, another provider's is left alone, and classes that may not be listed are not checked", async () => {
    expect(await doctorOn({ ...usual, secretproviderclasses: [] })).toMatch(
      /^failed volumes .*shop\/db does not exist/m,
    );
    const foreign = { secretproviderclasses: providerClass({ objects: "?" }, "aws"), pods: [web()] };
    expect(await doctorOn(foreign)).toMatch(/^ok volumes There is no SecretProviderClass of the provider mimir/m);
    const text = await doctorOn({ ...usual, forbidden: ["secretproviderclasses"] });
    expect(text.match(/^\w+ volumes .{16}/gm)).toEqual(["skipped volumes You may not list"]);
  });
});
