import { expect, test } from "vitest";
import { NODE, until } from "./support/commands.js";
import { psqlImage } from "./support/database-apps.js";
import { createInjected } from "./support/offline-injection.js";
import { newProject } from "./support/project.js";
import { createDatabaseRole, createRole } from "./support/store.js";

const THREE_MINUTES = 180;

const LOG_IN = `. /mnt/secrets/secrets.env
  PGPASSWORD=$DB_PASSWORD psql -h ${NODE} -U "$DB_USERNAME" -d postgres -Atc "select 'accepted'" 2>/dev/null || echo refused`;

async function warningsOn(project, { name }) {
  const { items } = await project.get(
    "events",
    `--field-selector=type=Warning,reason=Unhealthy,involvedObject.name=${name}`,
  );
  return items.map(({ message }) => message);
}

const eventOn = (project, pod, pattern) =>
  until(
    `an Event on ${pod.name} that matches ${pattern}`,
    async () => (await warningsOn(project, pod)).find((message) => pattern.test(message)),
    THREE_MINUTES,
  );

async function stateOf(pod) {
  const { conditions, initContainerStatuses, containerStatuses } = (await pod.get()).status;
  return {
    ready: conditions.find(({ type }) => type === "Ready").status === "True",
    restarts: [...initContainerStatuses, ...containerStatuses].reduce((sum, each) => sum + each.restartCount, 0),
  };
}

const UNDISTURBED = { ready: true, restarts: 0 };

test("a database login that expires is an Event, restarts nothing, and makes only a pod that asks for it unready", async () => {
  const project = await newProject();
  const path = `database/creds/${project.name}`;
  const allow = (...paths) => createRole(project.name, { namespace: project.name, paths });
  await createDatabaseRole(project.name, { default_ttl: "15s", max_ttl: "30s" });
  const app = { image: await psqlImage() };
  const start = (annotations) =>
    project.startPod({ annotations: { secrets: `DB=${path}`, refresh: "5s", ...annotations }, app });
  const ofVault = project.manifest();
  ofVault.metadata.annotations = {
    "vault.hashicorp.com/agent-inject": "true",
    "vault.hashicorp.com/role": project.name,
    "vault.hashicorp.com/agent-inject-secret-db": path,
    "vault.hashicorp.com/agent-pre-populate": "false",
  };
  const [usual, silent, strict, vault] = await Promise.all([
    start(),
    start({ events: "false" }),
    start({ mode: "single", "unready-on-expiry": "true" }),
    createInjected(project, ofVault).then((pod) => pod.started()),
  ]);
  await expect.poll(() => vault.exec("ls /vault/secrets")).toBe("db\n");
  expect([await usual.exec(LOG_IN), await warningsOn(project, strict)]).toEqual(["accepted\n", []]);

  await allow("nothing");
  const [event] = await Promise.all([usual, vault].map((pod) => eventOn(project, pod, /^Liveness.*EXPIRED.*DENIED/)));
  expect(event).toMatch(
    /nothing will be restarted\. MIMIR_CREDENTIAL_EXPIRED .* MIMIR_DENIED .*Give the role a policy/,
  );
  expect(event).not.toContain(await usual.read(`/mnt/secrets/${path}/password`));
  expect(await usual.exec(LOG_IN)).toBe("refused\n");
  await expect.poll(() => stateOf(strict)).toEqual({ ready: false, restarts: 0 });
  await eventOn(project, strict, /^Readiness probe failed: .*MIMIR_CREDENTIAL_EXPIRED/);
  for (const pod of [usual, vault, silent]) expect(await stateOf(pod)).toEqual(UNDISTURBED);
  expect(await warningsOn(project, silent)).toEqual([]);

  await allow(path);
  await until("a login that works", async () => (await usual.exec(LOG_IN)) === "accepted\n");
  await until("the pod to be ready again", async () => (await stateOf(strict)).ready);
  const { command } = (await usual.get()).spec.initContainers.at(-1).livenessProbe.exec;
  expect(await project.kubectl("exec", usual.name, "--container=mimir-agent", "--", ...command)).toBe("");
  for (const pod of [usual, strict]) expect(await stateOf(pod)).toEqual(UNDISTURBED);
});

test("a value that fileKeyRef cannot carry and a stopped agent are Events, and a container with a command gets the value", async () => {
  const project = await newProject();
  const path = await project.secret("app", { k: "plain" });
  const options = (app) => ({
    annotations: { refresh: "2s" },
    app: { env: [{ name: "K", value: `mimir:${path}#k` }], ...app },
  });
  const command = ["sh", "-c", 'trap exit TERM; echo "$$$$ $K"; sleep inf & wait'];
  const [bare, launched, stopped] = await Promise.all(
    [{}, { command }, {}].map((app) => project.startPod(options(app))),
  );
  expect(await launched.exec("echo $K")).toBe("plain\n");
  await stopped.exec(
    "until [ -e /var/run/mimir/state/report ]; do usleep 100000; done; kill -STOP $(pidof node)",
    "mimir-agent",
  );

  await project.secret("app", { k: "it's" });
  const next = await project.startPod(options({ command }));
  await expect.poll(next.logs).toBe("1 it's\n");
  const [event] = await Promise.all([
    eventOn(project, bare, /MIMIR_VARIABLE/),
    eventOn(project, stopped, /MIMIR_AGENT_OVERDUE/),
  ]);
  expect(event).toMatch(/The key "k" holds an apostrophe, .*Give the container a command/);
  for (const pod of [bare, launched, stopped]) expect(await stateOf(pod)).toEqual(UNDISTURBED);
  expect(await warningsOn(project, launched)).toEqual([]);
  await stopped.exec("kill -CONT $(pidof node)", "mimir-agent");
});
