// npm run test:cluster -- --shell node bench/operator.js [COUNT]
// How long the chart's operator takes to fill COUNT MimirSecrets, its peak memory, and what it writes at rest.
import { readFileSync } from "node:fs";
import { loadavg } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { apply, kubectl, run, until } from "../test/cluster/support/commands.js";
import { component } from "../test/cluster/support/components.js";
import { installMimir } from "../test/cluster/support/mimir.js";
import { processesNamed } from "../test/cluster/support/processes.js";
import { createRole, putSecret } from "../test/cluster/support/store.js";

const COUNT = Number(process.argv[2] ?? 1000);
const NAMESPACES = Array.from({ length: 10 }, (_, index) => `bench-${index}`);
// Longer than the default refreshInterval, so that every secret is read again.
const REST_SECONDS = 70;

const operator = component("operator");

async function prepare() {
  await installMimir({ operator: { enabled: true, replicas: 1 } });
  for (const namespace of NAMESPACES) {
    await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } });
    await createRole(namespace, { namespace, paths: [`secret/data/${namespace}/*`] });
  }
  const resources = Array.from({ length: COUNT }, (_, index) => {
    const namespace = NAMESPACES[index % NAMESPACES.length];
    const spec = { role: namespace, mimirPath: `secret/${namespace}/app-${index}` };
    return {
      apiVersion: "mimir.norncorp.com/v1alpha1",
      kind: "MimirSecret",
      metadata: { namespace, name: `app-${index}` },
      spec,
    };
  });
  for (const { spec } of resources) await putSecret(spec.mimirPath, { username: "app", password: crypto.randomUUID() });
  await operator.ready();
  return resources;
}

async function untilAllReady() {
  const [{ status }] = await operator.pods();
  const metrics = async () => (await fetch(`http://${status.podIP}:9090/metrics`)).text();
  await until(
    "every MimirSecret",
    async () => (await metrics()).includes(`mimir_operator_secrets_ready ${COUNT}\n`),
    600,
  );
}

/** Writes to Secrets and MimirSecrets, as the API server counts them, and Events. */
async function writes() {
  const resource = /resource="(secrets|mimirsecrets)"/;
  const lines = (await kubectl("get", "--raw=/metrics")).split("\n");
  const counted = lines.filter(
    (line) => /^apiserver_request_total.*verb="(POST|PUT|PATCH|APPLY|DELETE)"/.test(line) && resource.test(line),
  );
  const sum = (list) => list.reduce((total, line) => total + Number(line.split(" ").at(-1)), 0);
  // The kubelet writes Events too, so the operator's are counted by their source.
  const events = await kubectl(
    "get",
    "events",
    "--all-namespaces",
    "--field-selector=source=mimir-operator",
    "--output=name",
  );
  return sum(counted) + events.split("\n").length;
}

function peakMemory() {
  const [pid] = processesNamed(/mimir\.cjs operator/);
  return `${Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024)} MiB`;
}

const secondsSince = (time) => `${((performance.now() - time) / 1000).toFixed(1)} s`;

const resources = await prepare();
const load = loadavg()[0];
const start = performance.now();
await Promise.all(
  NAMESPACES.map((namespace) => {
    const items = resources.filter(({ metadata }) => metadata.namespace === namespace);
    return run("kubectl", ["create", "--validate=false", "--filename=-"], {
      input: { apiVersion: "v1", kind: "List", items },
    });
  }),
);
await untilAllReady();
console.log(`${COUNT} MimirSecrets, from the first create until all are Ready: ${secondsSince(start)}`);
const table = await kubectl("get", "mimirsecrets", "--all-namespaces", "--no-headers");
console.log(`Ready according to the API server: ${table.match(/ True +Synced /g).length}`);

await sleep(2000);
const before = await writes();
await sleep(REST_SECONDS * 1000);
const atRest = await writes();
console.log(`Writes in ${REST_SECONDS} s at rest, apart from the leader's Lease: ${atRest - before}`);
console.log(`Peak resident memory: ${peakMemory()}`);

await operator.restart();
await untilAllReady();
await sleep(20_000);
console.log(`Writes after a restart: ${(await writes()) - atRest}`);
console.log(`Peak resident memory after a restart: ${peakMemory()}`);
console.log(`Load average before the run: ${load.toFixed(1)}`);
