// The built operator and provider, between a real store and the tests' in-memory API server.
import { spawn, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { credentials, makeClientConstructor } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { providerService } from "../../csi/protocol.ts";
import { memoryCluster } from "../../test/operator/memory-cluster.js";
import { ROOT } from "../../test/support/scratch.js";

const { DIST = join(ROOT, "dist"), NODE_BINARY = process.execPath, LIMIT_MIB = 1024 } = process.env;
const [, GLIBC_TUNABLES, flags] = /"csi "\*\).*?GLIBC_TUNABLES=(\S+)\s+start (.*?) \$bundle/s.exec(
  readFileSync(join(ROOT, "image/mimir"), "utf8"),
);
const NODE_FLAGS = flags.split(" ");
const PATIENCE = 300_000;

function procFile(path) {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    return "";
  }
}

/** A cgroup with the chart's memory limit. It nests under the caller's own, as the test cluster's do. */
function memoryCgroup() {
  const own = /:memory:(.*)/.exec(procFile("self/cgroup"))[1];
  const folder = join("/sys/fs/cgroup/memory", own, `mimir-bench-${process.pid}`);
  mkdirSync(folder);
  writeFileSync(join(folder, "memory.limit_in_bytes"), `${LIMIT_MIB}M`);
  const read = (file) => readFileSync(join(folder, file), "latin1");
  return {
    /** The command that runs its arguments inside. */
    enter: ["/bin/sh", "-c", 'echo $$ >"$0" && exec "$@"', join(folder, "cgroup.procs")],
    peak: () => read("memory.max_usage_in_bytes") / 2 ** 20,
    kills: () => Number(/oom_kill (\d+)/.exec(read("memory.oom_control"))[1]),
    reset: () => writeFileSync(join(folder, "memory.max_usage_in_bytes"), "0"),
    async remove() {
      while (read("cgroup.procs")) {
        spawnSync("kill", ["-KILL", ...read("cgroup.procs").trim().split("\n")]);
        await sleep(50);
      }
      rmdirSync(folder);
    },
  };
}

async function start(store, args, startedLine) {
  const { cluster } = await memoryCluster((account) => store.reviewer.issue(account));
  const command = [
    ...NODE_FLAGS,
    "--require",
    join(ROOT, "bench/rendering/probe.cjs"),
    join(DIST, "mimir.cjs"),
    ...args,
  ];
  const env = { KUBECONFIG: process.env.KUBECONFIG, GLIBC_TUNABLES };
  const cgroup = memoryCgroup();
  onTestFinished(cgroup.remove);
  const [shell, ...enter] = cgroup.enter;
  const child = spawn(shell, [...enter, NODE_BINARY, ...command, `--store-address=${store.address}`], { env });
  let [stall, started] = [0, false];
  child.stdout.on("data", (text) => {
    stall = Number(/(\d+)\n$/.exec(text)?.[1] ?? stall);
  });
  child.stderr.on("data", (text) => {
    started ||= text.includes(startedLine);
  });
  const alive = () => child.exitCode === null && child.signalCode === null;
  const until = async (condition) => {
    for (const end = Date.now() + PATIENCE; alive() && Date.now() < end && !(await condition()); ) await sleep(50);
  };
  await until(() => started);
  const reset = () => {
    cgroup.reset();
    child.kill("SIGURG");
  };
  reset();
  const seconds = () => procFile(`${child.pid}/schedstat`).split(" ")[0] / 1e9;
  const figures = () => ({
    stall,
    peak: Math.round(cgroup.peak()),
    seconds: seconds(),
    alive: alive() && cgroup.kills() === 0,
  });
  return { cluster, until, reset, figures };
}

/** `submit` gives a function that gives the resource's outcome, once it has one. */
export async function startOperator(store) {
  const subject = await start(store, ["operator"], "leading");
  const { cluster } = subject;
  const submit = (namespace, name, spec) => {
    cluster.put("mimirsecrets", namespace, { metadata: { name }, spec });
    return () => cluster.get("mimirsecrets", namespace, name).status?.conditions[0].reason;
  };
  return { ...subject, submit, remove: (namespace, name) => cluster.delete("mimirsecrets", namespace, name) };
}

export async function startProvider(store) {
  // In memory, as on a node, so that the records count towards the limit.
  const folder = mkdtempSync("/dev/shm/mimir-bench-");
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const socket = join(folder, "mimir.sock");
  const flags = ["--node-name=node", `--socket=${socket}`, `--state-dir=${join(folder, "state")}`];
  const subject = await start(store, ["csi", ...flags], "listening");
  const { cluster } = subject;
  const Client = makeClientConstructor(await providerService(), "Provider");
  const client = new Client(`unix:${socket}`, credentials.createInsecure());
  onTestFinished(() => client.close());
  const putPod = (namespace, name, status) =>
    cluster.put("pods", namespace, { metadata: { name }, spec: { containers: [] }, "spec.nodeName": "node", status });
  const submit = (namespace, name, objects) => {
    const { uid } = putPod(namespace, name, {}).metadata;
    const pod = { "pod.name": name, "pod.namespace": namespace, "pod.uid": uid, "serviceAccount.name": "default" };
    const own = Object.entries(pod).map(([field, value]) => [`csi.storage.k8s.io/${field}`, value]);
    const attributes = JSON.stringify({ objects, ...Object.fromEntries(own) });
    let outcome;
    void promisify(client.Mount.bind(client))({ attributes, targetPath: `/pods/${uid}`, permission: "420" })
      .then(
        () => "Mounted",
        ({ details }) => /MIMIR_\w+/.exec(details)?.[0] ?? "gRPC error",
      )
      .then((result) => {
        outcome = result;
      });
    return () => outcome;
  };
  return { ...subject, submit, remove: (namespace, name) => putPod(namespace, name, { phase: "Succeeded" }) };
}
