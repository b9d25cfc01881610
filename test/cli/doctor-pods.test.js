import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { encodePlan } from "../../plan/encoding.ts";
import { RESTART_EXIT_CODE } from "../../plan/runtime-volume.ts";
import { planIn } from "../support/admission.js";
import { mimir } from "../support/scratch.js";
import {
  clusterWith,
  component,
  DONE,
  doctorOn,
  event,
  minutesAgo,
  NOT_STARTED,
  pod,
  RUNNING,
  waiting,
} from "./doctor-cluster.js";

const DENIED = "MIMIR_DENIED database/creds/web: Permission denied. Give the role a policy.";
const ENDED = "MIMIR_CREDENTIAL_EXPIRED db: A credential in it has ended, and could not be replaced.";
const failing = (message, fields) => ({ files: [{ file: "db", lastSuccess: 1, error: { message }, ...fields }] });
const logOf = (...messages) => messages.map((msg) => JSON.stringify({ level: "error", msg })).join("\n");
const probeEvent = (name, message, minutes) =>
  event(name, "Unhealthy", `Liveness probe failed: ${message}`, {
    minutes,
    fieldPath: "spec.initContainers{mimir-agent}",
  });
const after = (terminated) => ({
  ...RUNNING,
  restartCount: 2,
  lastState: { terminated: { finishedAt: minutesAgo(5), ...terminated } },
});

describe("running agents", () => {
  test.each([
    ["a namespace", "", "shop"],
    ["the cluster", "", ""],
    ["a pod", "web", "shop"],
  ])("an expired credential and its cause fail the check of %s", async (_, args, namespace) => {
    const agents = { web: failing(DENIED, { expiresAt: Date.now() - 180_000 }) };
    const text = await doctorOn({ pods: [await pod("web")], agents }, args, { namespace });
    expect(text).toMatch(/^failed \w+ MIMIR_CREDENTIAL_EXPIRED .*has expired in db\. It ended 3 minutes ago/m);
    expect(text).toMatch(/^failed \w+ MIMIR_DENIED .*database\/creds\/web.*keeps the last good version of db/m);
    expect(text).not.toMatch(/^ok (pods|agent)/m);
  });

  test("only the agents that answered are counted as ok", async () => {
    const pods = [await pod("a"), await pod("b"), await pod("once", { settings: { secrets: "a/b", mode: "init" } })];
    const text = await doctorOn({ pods: [...pods, await pod("new")], agents: { new: { files: [{ file: "db" }] } } });
    expect(text).toMatch(/^ok pods The agent was asked in 2 pods in shop/m);
    expect(text).toMatch(/^skipped pods Not checked in shop\/once\. In init mode no agent runs/m);
    expect(text).toMatch(/^skipped pods Not checked in shop\/new\. The agent has not written db yet/m);
  });

  test.each([
    [5, /^failed pods MIMIR_CREDENTIAL_EXPIRED .*database\/creds\/web has expired/m],
    [-5, /^skipped pods .*Its first credential ends at 2\d+-/m],
  ])("an init-mode credential that ended %i minutes ago is read from the pod's status", async (minutes, line) => {
    const message = `MIMIR_NOT_RENEWED database/creds/web: In init mode nothing renews this credential, which ends at ${minutesAgo(minutes)}. Use the sidecar.`;
    const init = { state: { terminated: { exitCode: 0, message } } };
    expect(await doctorOn({ pods: [await pod("web", { settings: { secrets: "a/b", mode: "init" }, init })] })).toMatch(
      line,
    );
  });

  test.each([
    ["silent", "it did not answer within 2 s"],
    ["unopened", "it did not answer within 2 s"],
    ["", "it has no status to give"],
    ["not JSON", "its reply is not a status"],
    [{ files: [null] }, "its reply is not a status"],
    [{ files: [{ file: "a", error: { message: 1 } }] }, "its reply is not a status"],
    [{ files: [{ file: "a", expiresAt: "soon" }] }, "its reply is not a status"],
  ])("an agent whose reply is %j is not checked", async (reply, why) => {
    const agentTimeout = why.includes("within") ? 2000 : undefined;
    const text = await doctorOn({ pods: [await pod("web")], agents: { web: reply } }, "", { agentTimeout });
    expect(text).toMatch(new RegExp(`^skipped pods Not checked in shop/web.* since ${why}. Try it yourself`, "m"));
    expect(text).not.toMatch(/^ok pods/m);
  });

  test("a reply of many megabytes is dropped", async () => {
    expect(await doctorOn({ pods: [await pod("web")], agents: { web: "x".repeat(5e6) } })).toContain(
      "its reply is too large",
    );
  });

  test.each([
    ["an Event", { events: [probeEvent("web", ENDED)] }, /^failed pods MIMIR_CREDENTIAL_EXPIRED .*has expired/m],
    ["an old Event", { events: [probeEvent("web", DENIED, 40)] }, /^warning pods MIMIR_DENIED .*40 minutes ago/m],
    ["the log", { logs: { web: logOf(DENIED, ENDED) } }, /^failed pods MIMIR_CREDENTIAL_EXPIRED .*has expired/m],
    [
      "nothing",
      { forbidden: ["exec", "log", "events"] },
      /may not read the logs.*^skipped pods You may not list events/ms,
    ],
  ])("without the right to exec, %s tells", async (_, objects, line) => {
    const text = await doctorOn({ pods: [await pod("web")], forbidden: ["exec"], ...objects });
    expect(text).toMatch(line);
    expect(text).toMatch(/^skipped pods Not checked in shop\/web\. You may not exec.*pods\/exec/m);
    expect(text).not.toMatch(/^ok pods/m);
  });

  test("errors from before a recovery, the app's probes and a command's output are not shown", async () => {
    const events = [event("web", "Unhealthy", "MIMIR_DENIED canary", { fieldPath: "spec.containers{app}" })];
    const logs = { web: `${logOf(ENDED, "recovered")}\ncanary` };
    expect(await doctorOn({ pods: [await pod("web")], forbidden: ["exec"], events, logs })).not.toMatch(
      /canary|^failed/m,
    );
  });

  test("under the cap, pods with a warning and each workload are asked first, and the rest are not checked", async () => {
    const owned = (name, uid) => pod(name, { metadata: { ownerReferences: [{ uid }] } });
    const pods = await Promise.all([owned("a1", "a"), owned("a2", "a"), owned("a3", "a"), owned("b1", "b")]);
    const { doctor, seen } = await clusterWith({ pods, events: [probeEvent("a3", DENIED)] });
    const text = await doctor("", { maxAgents: 2 });
    expect(seen.execs.sort()).toEqual(["a3", "b1"]);
    expect(text).toMatch(/^skipped pods Not checked in shop\/a1 and shop\/a2\..* at most 2.*--max-agents/m);
  });
});

describe("stuck pods", () => {
  const mount = (message, minutes) => [
    event("web", "FailedMount", `MountVolume.SetUp failed for volume "v" : ${message}`, { minutes }),
  ];
  const unschedulable = { conditions: [{ type: "PodScheduled", status: "False", message: "0/3 nodes are available" }] };
  const crashed = (terminated) => ({ ...waiting("CrashLoopBackOff"), lastState: { terminated } });
  const failedInit = (minutes) => ({
    state: { terminated: { exitCode: 1, message: DENIED, finishedAt: minutesAgo(minutes) } },
  });
  const single = { settings: { secrets: "a/b", mode: "single" } };
  const hooked = { containers: [{ name: "app", lifecycle: { postStart: {} } }] };

  test.each([
    [
      "a missing ConfigMap",
      { settings: { templates: "files" } },
      {},
      /failed pods MIMIR_NO_TEMPLATES .*ConfigMap shop\/files does not exist/,
    ],
    [
      "a missing Secret",
      {},
      { events: mount('secret "keys" not found') },
      /failed .*FailedMount.*secret "keys" not found Create it/,
    ],
    ["no node", { status: unschedulable }, {}, /failed pods MIMIR_AGENT_WAITING .*not scheduled\. 0\/3 nodes/],
    [
      "our image",
      { init: waiting("ImagePullBackOff", "Back-off") },
      {},
      /failed .*mimir-init cannot start \(ImagePullBackOff\).*imagePullSecrets/,
    ],
    ["a crash loop", { init: crashed({ exitCode: 1, message: `canary\n${DENIED}` }) }, {}, /failed pods MIMIR_DENIED/],
    ["memory", { init: crashed({ exitCode: 137, reason: "OOMKilled" }) }, {}, /failed .*mimir-init ran out of memory/],
    [
      "an init that keeps trying",
      { init: RUNNING },
      { logs: { web: logOf(DENIED) } },
      /failed pods MIMIR_DENIED .*still trying/,
    ],
    ["a failed init", { init: failedInit(5), status: { phase: "Failed" } }, {}, /failed pods MIMIR_DENIED/],
    [
      "an init that failed days ago",
      { init: failedInit(5000), status: { phase: "Failed" } },
      {},
      /warning pods MIMIR_DENIED/,
    ],
    [
      "the agent's postStart hook",
      single,
      { agents: { web: failing(DENIED, { lastSuccess: undefined }) } },
      /failed pods MIMIR_DENIED .*keeps trying to write db/,
    ],
    [
      "a hook that says nothing",
      single,
      { forbidden: ["exec"] },
      /failed .*postStart hook of mimir-agent has not ended/,
    ],
    [
      "the app's hook",
      { spec: hooked, init: DONE, agent: RUNNING },
      {},
      /failed .*postStart hook of app has not ended/,
    ],
    ["an agent that never follows its init", { init: DONE }, {}, /failed .*has not started: mimir-agent/],
    [
      "a variable's Secret",
      { init: DONE, agent: RUNNING, app: waiting("CreateContainerConfigError", 'secret "keys" not found') },
      {},
      /failed pods MIMIR_POD_STUCK .*secret "keys" not found/,
    ],
    ["a cause that is long over", {}, { events: mount("over", 40) }, /failed .*has not started: mimir-init/],
    ["its youth", { metadata: { creationTimestamp: minutesAgo(-5) } }, {}, /skipped pods .*still starting/],
  ])("a pod that is held by %s is named", async (_, options, objects, line) => {
    const text = await doctorOn({ pods: [await pod("web", { ...NOT_STARTED, ...options })], ...objects });
    expect(text.split("\n").filter((each) => each.includes("shop/web"))).toEqual([expect.stringMatching(line)]);
    expect(text).not.toMatch(/^ok pods|canary/m);
  });
});

describe("past kills", () => {
  test.each([
    [
      { exitCode: 137, reason: "OOMKilled" },
      /^failed pods .*shop\/web.*OOMKilled.*2 restarts, the last 5 minutes ago.*memory-limit/m,
    ],
    [
      { exitCode: 1, message: DENIED },
      /^warning pods MIMIR_RESTARTED .*exited with 1\. It said: MIMIR_DENIED.*--previous/m,
    ],
    [{ exitCode: RESTART_EXIT_CODE }, /^ok pods/m],
    [{ exitCode: 137, reason: "RestartingAllContainers" }, /^ok pods/m],
  ])("an agent that ended with %j", async (terminated, line) => {
    expect(await doctorOn({ pods: [await pod("web", { agent: after(terminated) })] })).toMatch(line);
  });

  test("the remedy for a pod with Vault's annotations names one of those", async () => {
    const annotations = { "openbao.org/agent-inject": "true" };
    const web = await pod("web", { agent: after({ exitCode: 137, reason: "OOMKilled" }), metadata: { annotations } });
    expect(await doctorOn({ pods: [web] })).toContain("Raise openbao.org/agent-limits-mem.");
  });

  test.each(["webhook", "operator", "csi"])("a kill of the %s is named, with its chart value", async (name) => {
    const pods = [component(name, { container: after({ exitCode: 137, reason: "OOMKilled" }) })];
    expect(await doctorOn({ pods })).toMatch(
      new RegExp(`^failed components .*mimir/${name}.*${name}.resources.limits`, "m"),
    );
  });

  test("a component that never becomes ready is named", async () => {
    const pods = [component("operator", { container: waiting("ContainerCreating") })];
    expect(await doctorOn({ pods })).toMatch(/^warning components .*mimir\/operator: operator is not ready/m);
  });

  test("a tenant's pod with the chart's labels is no component", async () => {
    const pods = [component("operator", { namespace: "shop", container: waiting("CrashLoopBackOff") })];
    expect(await doctorOn({ pods })).toMatch(/^ok components The status of 1 webhook pod shows/m);
  });
});

test.each([
  ["another auth method", (plan) => ({ auth: { ...plan.auth, method: { type: "token_file", file: "/t" } } })],
  ["Vault Agent's configuration", () => ({ agentConfig: { configMap: "agent" } })],
])("the login and the paths of a pod with %s are not claimed to work", async (_, change) => {
  const web = await pod("web");
  const plan = await planIn(web);
  web.spec.initContainers[0].env = await encodePlan({ ...plan, ...change(plan) });
  const { doctor, seen } = await clusterWith({ pods: [web] });
  expect(await doctor("web")).toMatch(/^skipped login .*neither login nor secrets were tried/m);
  expect(seen.requests).not.toContain("token default");
});

test("a forged plan that unpacks to a great size fails only its own pod", async () => {
  const forged = await pod("forged");
  const plan = JSON.stringify({ ...(await planIn(forged)), padding: " ".repeat(40e6) });
  forged.spec.initContainers[0].env = [{ name: "MIMIR_PLAN", value: `gzip:${gzipSync(plan).toString("base64")}` }];
  const text = await doctorOn({ pods: [forged, await pod("web")] });
  expect(text).toMatch(/^failed pods MIMIR_PLAN_UNUSABLE .*shop\/forged.*^ok pods .* 1 pod/ms);
});

describe("the command", () => {
  const run = ({ kubeconfig }, ...args) => mimir(["doctor", "--kubeconfig", kubeconfig, "-n", "shop", ...args]);

  test("a thousand broken pods fill a screen, and the JSON names them all", async () => {
    const { metadata, status, spec } = await pod("web", NOT_STARTED);
    const pods = Array.from({ length: 1000 }, (_, n) => {
      const message = n < 500 ? DENIED : `MIMIR_${n % 2 ? "DENIED" : "SECRET_MISSING"} secret/${n}: No.`;
      const initContainerStatuses = [{ name: "mimir-init", state: { terminated: { exitCode: 1, message } } }];
      return {
        metadata: { ...metadata, name: `p${n}`, uid: `${n}` },
        spec,
        status: { ...status, initContainerStatuses },
      };
    });
    const cluster = await clusterWith({ pods });
    const { code, stdout } = await run(cluster);
    expect([code, stdout.split("\n").length < 60]).toEqual([1, true]);
    expect(stdout).toMatch(/MIMIR_DENIED .*shop\/p0, .* and 495 more/);
    const { checks } = JSON.parse((await run(cluster, "-o", "json")).stdout);
    expect(new Set(checks.flatMap(({ objects = [] }) => objects)).size).toBe(1000);
  });

  test.each(["text", "json"])("an agent cannot steer the terminal, forge a line or flood it, in %s", async (format) => {
    const odd = "\u001b[2J\u009b\u202e\r";
    const files = Array.from({ length: 100 }, (_, n) => ({
      ...{ file: `${odd}\nok       forged`, lastSuccess: 1, expiresAt: 1 },
      error: { message: `MIMIR_A${"B".repeat(n % 30)} ${odd.slice(0, -1)}${"x".repeat(20_000)}\nok       forged` },
    }));
    const { code, stdout } = await run(
      await clusterWith({ pods: [await pod("web")], agents: { web: { files } } }),
      "-o",
      format,
    );
    expect([code, stdout.length < 60_000]).toEqual([1, true]);
    expect(stdout).not.toMatch(/(?!\n)[\p{Cc}\p{Cf}]|^ok +forged/mu);
  });

  test("what was not checked is counted, and an agent that never answers does not hold the command", async () => {
    const cluster = await clusterWith({ pods: [await pod("web")], agents: { web: "unopened" } });
    const { stderr } = await run(cluster, "--agent-timeout", "1s");
    expect(stderr).toMatch(/0 failed, 1 skipped\. What is skipped was not checked/);
  });

  test.each([
    ["may not list pods", 1, { forbidden: ["pods in shop"] }],
    ["may not exec", 1, { forbidden: ["exec"] }],
    ["gets no status from any agent", 1, { agents: { a: "", b: "" } }],
    ["gets a status from one agent of two", 0, { agents: { a: "" } }],
    ["finds only pods in init mode", 0, {}, { secrets: "a/b", mode: "init" }],
  ])("a run that %s exits with %i", async (_, expected, objects, settings) => {
    const pods = [await pod("a", { settings }), await pod("b", { settings })];
    const { code, stderr } = await run(await clusterWith({ pods, ...objects }));
    expect([code, /0 failed.*No pod's secrets could be examined/.test(stderr)]).toEqual([expected, expected === 1]);
  });

  test("a namespace that does not exist fails", async () => {
    const { code, stdout } = await run(await clusterWith({ absentNamespace: "shop" }));
    expect([code, stdout]).toEqual([1, expect.stringMatching(/^failed +admission +MIMIR_NO_OBJECT .*shop/m)]);
  });
});
