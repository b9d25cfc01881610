import { expect, test } from "vitest";
import { imageWith, NODE, run } from "./support/commands.js";
import { newProject } from "./support/project.js";
import { postgresProgram, sql } from "./support/servers.js";
import { createDatabaseRole, store } from "./support/store.js";

const logIn = `. /mnt/secrets/secrets.env
  PGPASSWORD=$DB_PASSWORD psql -h ${NODE} -U "$DB_USERNAME" -d postgres -Atc 'select current_user' 2>/dev/null || echo refused`;

// It goes on logging in for a while after SIGTERM, as an app that drains does.
const LOOP = `once() { ${logIn}; sleep 0.3; }
  trap 'for i in 1 2 3 4 5 6 7 8; do once; done; echo drained; exit' TERM
  while :; do once; done`;

async function databasePod(lease, options = {}) {
  const project = await newProject({ role: options.role });
  await createDatabaseRole(project.name, lease);
  const app = {
    image: await imageWith("psql", postgresProgram("psql")),
    command: ["sh", "-c", options.script ?? LOOP],
  };
  const annotations = { secrets: `DB=database/creds/${project.name}`, ...options.annotations };
  const pod = await project.startPod({ annotations, app, spec: options.spec });
  const lines = async () => (await pod.logs()).split("\n").filter(Boolean);
  return Object.assign(pod, {
    project,
    lines,
    users: async () => [...new Set(await lines())],
    agentStatus: async () => (await pod.get()).status.initContainerStatuses.at(-1),
    leases: () =>
      store("LIST", `sys/leases/lookup/database/creds/${project.name}`).then(
        ({ data }) => data.keys,
        () => [],
      ),
    async tokens() {
      const { data } = await store("LIST", "auth/token/accessors");
      const tokens = await Promise.all(
        data.keys.map((accessor) => store("POST", "auth/token/lookup-accessor", { accessor }).catch(() => ({}))),
      );
      return tokens.filter((token) => token.data?.meta?.role === project.name).map((token) => token.data.accessor);
    },
  });
}

test("with 10-second leases and a 30-second maximum, no login is refused over three rotations and a kill -9 of the agent", async () => {
  const pod = await databasePod({ default_ttl: "10s", max_ttl: "30s" }, { annotations: { refresh: "2s" } });
  const rotated = (times) =>
    expect.poll(async () => (await pod.users()).length, { interval: 1000 }).toBeGreaterThan(times);
  await rotated(1);
  // From outside: PID 1 cannot be killed from within its own container.
  await run("ctr", ["tasks", "kill", "--signal=SIGKILL", (await pod.agentStatus()).containerID.split("//")[1]]);
  await rotated(3);
  expect(await pod.agentStatus()).toMatchObject({ restartCount: 1, lastState: { terminated: { exitCode: 137 } } });
  expect(await pod.users()).not.toContain("refused");
  expect(await pod.logs("mimir-agent")).not.toContain("logged in");

  const [before, [accessor]] = [await pod.users(), await pod.tokens()];
  await store("POST", "auth/token/revoke-accessor", { accessor });
  await expect.poll(() => pod.logs("mimir-agent")).toMatch(/MIMIR_TOKEN_DEAD[\s\S]*files published/);
  await expect.poll(async () => [...before, "refused"].includes((await pod.lines()).at(-1))).toBe(false);
  expect(await pod.exec("mimir agent status", "mimir-agent")).toMatch(/secrets.env +ok +\d+s ago +in \d+s/);
});

test("no lease outlives the pod, and none is revoked while the app drains or when somebody signals the agent", async () => {
  const pod = await databasePod({ default_ttl: "1h" });
  await expect.poll(() => pod.logs("mimir-agent")).toContain("keeping the files current");
  await pod.exec("kill 1", "mimir-agent").catch(() => "the container may end before the command reports");
  await expect.poll(pod.agentStatus).toMatchObject({ restartCount: 1, started: true });
  await expect.poll(() => pod.logs("mimir-agent")).toContain("keeping the files current");
  const [user] = await pod.users();

  const log = pod.project.kubectl("logs", "--follow", pod.name, "--container=app");
  await pod.delete();
  expect(new Set((await log).trim().split("\n"))).toEqual(new Set([user, "drained"]));
  expect(await pod.tokens()).toEqual([]);
  await expect.poll(pod.leases).toEqual([]);
  await expect.poll(() => sql(`select 1 from pg_roles where rolname = '${user}'`)).toEqual([]);
});

test.for(["sidecar", "single"])(
  "in %s mode, a pod that runs to completion has its lease, and leaves none behind",
  async (mode) => {
    const pod = await databasePod(
      { default_ttl: "1h" },
      { script: logIn, annotations: { mode }, spec: { restartPolicy: "Never" } },
    );
    await expect.poll(async () => (await pod.get()).status.phase).toBe("Succeeded");
    expect(await pod.users()).toEqual([expect.stringMatching(/^v-/)]);
    expect(await pod.tokens()).toEqual([]);
    await expect.poll(pod.leases).toEqual([]);
  },
);

test("in single mode a failure holds the app back, shows its cause in `kubectl describe`, and passes once it is mended", async () => {
  const project = await newProject();
  const secrets = `secret/${project.name}/late`;
  const pod = await project.createPod({ annotations: { secrets, mode: "single" } });
  await expect.poll(() => project.kubectl("describe", "pod", pod.name)).toContain("MIMIR_SECRET_MISSING");
  expect((await pod.get()).status.containerStatuses[0].state).toHaveProperty("waiting");
  await project.secret("late", { k: "v" });
  await expect.poll(() => pod.read(`/mnt/secrets/${secrets}/k`)).toBe("v");
});

test("a volume that is really full keeps the last good files, and says so in the metrics", async () => {
  const project = await newProject();
  const secrets = await project.secret("app", { k: "small" });
  const copies = `{{ range 8 }}{{ secret "${secrets}" "k" }}{{ end }}`;
  const pod = await project.startPod({
    annotations: { secrets, "template-t": copies, "volume-size": "1Mi", refresh: "1s", "metrics-port": "9102" },
  });
  const metrics = async () => (await fetch(`http://${(await pod.get()).status.podIP}:9102/metrics`)).text();
  await project.secret("app", { k: "x".repeat(200_000) });
  await expect.poll(metrics).toContain('mimir_agent_file_error{file="t",code="MIMIR_VOLUME_FULL"} 1');
  expect(await pod.exec(`cat /mnt/secrets/${secrets}/k /mnt/secrets/t`)).toBe("small".repeat(9));
  await project.secret("app", { k: "fits" });
  await expect.poll(() => pod.read("/mnt/secrets/t")).toBe("fits".repeat(8));
});

test("an edit to the templates' ConfigMap reaches the running pod", async () => {
  const project = await newProject();
  const configMap = (text) =>
    project.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "files" }, data: { "a.tmpl": text } });
  await configMap('{{ "one" }}');
  const pod = await project.startPod({ annotations: { templates: "files" } });
  expect(await pod.read("/mnt/secrets/a")).toBe("one");
  await configMap('{{ "two" }}');
  // Any change to the pod has the kubelet look at its volumes now, and not within a minute.
  await project.kubectl("label", "pod", pod.name, "edited=yes");
  await expect.poll(() => pod.read("/mnt/secrets/a")).toBe("two");
});
