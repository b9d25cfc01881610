import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { imageWith, NODE } from "./support/commands.js";
import { newProject } from "./support/project.js";
import { postgresProgram, sql } from "./support/servers.js";
import { createDatabaseRole, createRole, putSecret, store } from "./support/store.js";
import { workload } from "./support/workloads.js";

test("the example Deployment logs in to PostgreSQL, and sees a rotated value without a restart", async () => {
  const project = await newProject();
  await store("POST", "sys/mounts/api", { type: "kv", options: { version: "2" } });
  onTestFinished(() => store("DELETE", "sys/mounts/api"));
  // A new KV v2 mount refuses writes for a moment.
  await expect.poll(() => putSecret("api/keys/stripe", { secret_key: "first" })).toBeDefined();
  await createDatabaseRole("webapp");
  await createRole("webapp", { namespace: project.name, paths: ["database/creds/webapp", "api/data/keys/stripe"] });
  const annotations = { role: "webapp", secrets: "database/creds/webapp,api/keys/stripe", refresh: "2s" };
  const image = await imageWith("psql", postgresProgram("psql"));
  await project.apply(workload("Deployment", project.template({ annotations, app: { image } })));
  const pod = await (await project.podOf("app=web")).started();

  const user = await pod.exec(`. /mnt/secrets/secrets.env
    PGPASSWORD=$DATABASE_CREDS_WEBAPP_PASSWORD psql -h ${NODE} -U "$DATABASE_CREDS_WEBAPP_USERNAME" -d postgres \
      -Atc 'select current_user'`);
  expect(await pod.read("/mnt/secrets/api/keys/stripe/secret_key")).toBe("first");

  await putSecret("api/keys/stripe", { secret_key: "second" });
  await expect.poll(() => pod.read("/mnt/secrets/api/keys/stripe/secret_key")).toBe("second");
  expect(await sql("select rolname from pg_roles where rolname like '%-webapp-%'")).toEqual([user.trim()]);
  const { status } = await pod.get();
  const restarts = [...status.initContainerStatuses, ...status.containerStatuses].map((each) => each.restartCount);
  expect(restarts).toEqual([0, 0, 0]);
});

async function batchTemplate(project) {
  const secrets = await project.secret("app", { password: "for-the-job" });
  return project.template({ annotations: { secrets }, app: { command: ["cat", `/mnt/secrets/${secrets}/password`] } });
}

test("a Job completes", async () => {
  const project = await newProject();
  await project.apply(workload("Job", await batchTemplate(project)));
  await expect.poll(async () => (await project.get("job", "web")).status.succeeded).toBe(1);
  expect(await (await project.podOf("app=web")).logs()).toBe("for-the-job");
});

test("a CronJob that forbids overlap is not held back by a finished run", async () => {
  const project = await newProject();
  await project.apply(workload("CronJob", await batchTemplate(project)));
  // A run that seems overdue starts at once.
  const overdue = JSON.stringify({ status: { lastScheduleTime: new Date(Date.now() - 120_000) } });
  await project.kubectl("patch", "cronjob", "web", "--subresource=status", "--type=merge", "--patch", overdue);
  const idleAfterSuccess = ({ status }) => Boolean(status.lastSuccessfulTime && !status.active);
  await expect.poll(async () => idleAfterSuccess(await project.get("cronjob", "web"))).toBe(true);
});

const RESTRICTED = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  capabilities: { drop: ["ALL"] },
  seccompProfile: { type: "RuntimeDefault" },
};

test.for([
  [
    "with an arbitrary UID in a restricted namespace",
    { labels: { "pod-security.kubernetes.io/enforce": "restricted" } },
    { app: { securityContext: RESTRICTED }, spec: { securityContext: { runAsUser: 1000660000 } } },
  ],
  ["that runs as root", {}, { spec: { securityContext: { runAsUser: 0, runAsGroup: 0 } } }],
  ["that mounts no service account token", {}, { spec: { automountServiceAccountToken: false } }],
])("a pod %s gets its secrets", async ([, namespace, options]) => {
  const project = await newProject(namespace);
  const secrets = await project.secret("app", { password: "hunter2" });
  const pod = await project.startPod({ ...options, annotations: { secrets } });
  expect(await pod.read(`/mnt/secrets/${secrets}/password`)).toBe("hunter2");
  await expect.poll(() => pod.logs("mimir-agent")).not.toBe("");
  expect((await pod.get()).status.initContainerStatuses.map((each) => each.restartCount)).toEqual([0, 0]);
});

test.for([
  ["what the kubelet would expand", "$$ $$$ $(HOME) $$(HOME) $(PATH) $"],
  // Random, so that compression cannot bring it under the limit of one variable.
  ["200 KB of text", randomBytes(150_000).toString("base64")],
])("a template that holds %s is rendered as it was written", async ([, text]) => {
  const project = await newProject();
  const path = await project.secret("app", { password: "hunter2" });
  const pod = await project.startPod({ annotations: { "template-out": `${text} {{ secret "${path}" "password" }}` } });
  expect(await pod.read("/mnt/secrets/out")).toBe(`${text} hunter2`);
});

test("a denied secret shows its cause in the pod's status", async () => {
  const project = await newProject();
  const pod = await project.createPod({ annotations: { secrets: "secret/not-ours", "startup-timeout": "5s" } });
  expect(await pod.failure()).toMatch(/^mimir-init exited with 1: MIMIR_DENIED secret\/data\/not-ours/);
});

test("the agent's container has mimir, a static shell and their licences, and cannot write its own files", async () => {
  const project = await newProject();
  const pod = await project.startPod({ annotations: { secrets: await project.secret("app", { a: "b" }) } });
  const inAgent = (script) => pod.exec(script, "mimir-agent");
  expect(await inAgent("id -u; node --version; mimir --version")).toMatch(/^65532\nv24\.[\d.]+\n\d+\.\d+\.\d+\n$/);
  expect(await inAgent("LD_TRACE_LOADED_OBJECTS=1 /bin/busybox echo static")).toBe("static\n");
  expect(await inAgent("cat /usr/share/licenses/busybox")).toContain("GNU GENERAL PUBLIC LICENSE");
  await expect(inAgent("touch /tmp/file")).rejects.toThrow("Read-only file system");
});
