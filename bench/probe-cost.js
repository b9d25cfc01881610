// Runs inside the test cluster: what the probe for Events costs a pod at rest, and its node.
import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { EVENT_PROBE_SECONDS } from "../plan/probe-report.ts";
import { apply, run } from "../test/cluster/support/commands.js";
import { annotated, container, podHandle } from "../test/cluster/support/pods.js";
import { createRole, putSecret } from "../test/cluster/support/store.js";
import { heading, median, summary } from "./parts/figures.js";

const PODS = 4;
const PER_MINUTE = 60 / EVENT_PROBE_SECONDS;

await putSecret("secret/app", { password: "x" });
await createRole("default", { namespace: "default", paths: ["secret/data/app"] });

/** Gives a function that reads a file of the agent's cgroup. */
async function startAgent(name, annotations, edit = () => {}) {
  const metadata = { name, annotations: annotated({ inject: "true", secrets: "secret/app", ...annotations }) };
  const input = { apiVersion: "v1", kind: "Pod", metadata, spec: { containers: [container()] } };
  const { spec } = JSON.parse(await run("kubectl", ["create", "--dry-run=server", "-o=json", "-f=-"], { input }));
  edit(spec.initContainers.at(-1));
  await apply({ ...input, metadata: { name }, spec });
  const { metadata: made, status } = await (await podHandle("default", name).started()).get();
  const id = status.initContainerStatuses.at(-1).containerID.split("//")[1];
  return (file) =>
    readFileSync(`/sys/fs/cgroup/${file.split(".")[0]}/kubepods/burstable/pod${made.uid}/${id}/${file}`, "utf8");
}

const cpuOf = (cgroup) => Number(cgroup("cpuacct.usage")) / 1e6;

/** Milliseconds of CPU by program, with that of the children that each has waited for. */
function daemonsCpu() {
  const totals = { kubelet: 0, containerd: 0, "containerd-shim-runc-v2": 0 };
  for (const pid of readdirSync("/proc").filter(Number)) {
    try {
      const program = basename(readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")[0]);
      const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 15);
      if (program in totals) totals[program] += 10 * ticks.reduce((sum, each) => sum + Number(each), 0);
    } catch {
      // It has just ended.
    }
  }
  return totals;
}

/** Milliseconds of CPU a minute, over `seconds`. */
async function watch(seconds, cgroups) {
  const [before, daemonsBefore] = [cgroups.map(cpuOf), daemonsCpu()];
  await sleep(seconds * 1000);
  const perMinute = (used) => (used * 60) / seconds;
  const daemons = Object.entries(daemonsCpu()).map(([name, used]) => [name, perMinute(used - daemonsBefore[name])]);
  return {
    cpu: cgroups.map((cgroup, at) => perMinute(cpuOf(cgroup) - before[at])),
    daemons: Object.fromEntries(daemons),
  };
}

const startAll = (events) =>
  Promise.all(Array.from({ length: PODS }, (_, index) => startAgent(`${events}-${index}`, { events })));
const [on, off] = [await startAll("true"), await startAll("false")];
await sleep(30_000);
const rest = await watch(2 * EVENT_PROBE_SECONDS, [...on, ...off]);
const mebibytes = (cgroups, file) =>
  summary(
    cgroups.map((cgroup) => Number(cgroup(file)) / 2 ** 20),
    " MiB",
  );
heading("The agent's cgroup at rest", "With the probe", "Without");
console.log(`| CPU a minute | ${summary(rest.cpu.slice(0, PODS), " ms")} | ${summary(rest.cpu.slice(PODS), " ms")} |`);
for (const file of ["memory.usage_in_bytes", "memory.max_usage_in_bytes"])
  console.log(`| ${file} | ${mebibytes(on, file)} | ${mebibytes(off, file)} |`);

// At its real period the probe is lost in the daemons' other work, so one pod runs it every second.
const quick = await startAgent("quick", {}, ({ livenessProbe }) => Object.assign(livenessProbe, { periodSeconds: 1 }));
await sleep(10_000);
const busy = await watch(60, [quick]);
const inCgroup = (busy.cpu[0] - median(rest.cpu.slice(PODS))) / 60;
const added = (name) => (busy.daemons[name] - rest.daemons[name]) / 60;
heading("CPU of the probe", "Each run", "A minute");
for (const [name, cost] of [
  ["The agent's cgroup", inCgroup],
  // The shim waits for the probe's process, so its count includes the cgroup's.
  ["The shim and runc", added("containerd-shim-runc-v2") - inCgroup],
  ["containerd", added("containerd")],
  ["The kubelet", added("kubelet")],
])
  console.log(`| ${name} | ${cost.toFixed(1)} ms | ${(cost * PER_MINUTE).toFixed(1)} ms |`);
