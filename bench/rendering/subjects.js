// The built operator and provider, between a real store and the tests' in-memory API server.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { credentials, makeClientConstructor } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { providerService } from "../../csi/protocol.ts";
import { memoryCluster } from "../../test/operator/memory-cluster.js";
import { ROOT, scratch } from "../../test/support/scratch.js";

const { DIST = join(ROOT, "dist"), NODE_BINARY = process.execPath } = process.env;
// A build without budgets would take all of the machine's memory.
const GIVE_UP_MIB = 1536;
const PATIENCE = 300_000;

function procFile(path) {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    return "";
  }
}

const mebibytes = (pid, field) => (new RegExp(`${field}:\\s*(\\d+)`).exec(procFile(`${pid}/status`))?.[1] ?? 0) / 1024;

/** What a container would be charged. Node's own code is shared, so it counts once. */
function memoryOf(pid) {
  const children = procFile(`${pid}/task/${pid}/children`).split(" ").filter(Boolean);
  return children.reduce((total, child) => total + mebibytes(child, "RssAnon"), mebibytes(pid, "VmRSS"));
}

async function start(store, args, startedLine) {
  const { cluster } = await memoryCluster((account) => store.reviewer.issue(account));
  const command = ["--require", join(ROOT, "bench/rendering/probe.cjs"), join(DIST, "mimir.cjs"), ...args];
  const env = { KUBECONFIG: process.env.KUBECONFIG };
  const child = spawn(NODE_BINARY, [...command, `--store-address=${store.address}`], { env });
  let [stall, peak, started] = [0, 0, false];
  child.stdout.on("data", (text) => {
    stall = Number(/(\d+)\n$/.exec(text)?.[1] ?? stall);
  });
  child.stderr.on("data", (text) => {
    started ||= text.includes(startedLine);
  });
  const sampler = setInterval(() => {
    peak = Math.max(peak, memoryOf(child.pid));
    if (peak > GIVE_UP_MIB) child.kill("SIGKILL");
  }, 10);
  onTestFinished(() => {
    clearInterval(sampler);
    child.kill("SIGKILL");
  });
  const alive = () => child.exitCode === null && child.signalCode === null;
  const until = async (condition) => {
    for (const end = Date.now() + PATIENCE; alive() && Date.now() < end && !(await condition()); ) await sleep(50);
  };
  await until(() => started);
  const reset = () => {
    peak = 0;
    child.kill("SIGURG");
  };
  reset();
  const seconds = () => procFile(`${child.pid}/schedstat`).split(" ")[0] / 1e9;
  const figures = () => ({ stall, peak: Math.round(peak), seconds: seconds(), alive: alive() });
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
  const folder = scratch();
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
