// npm run bench -- tenants
// How long one namespace waits for the chart's operator, and the operator's peak memory, while another overloads it.
import { readFileSync } from "node:fs";
import { loadavg } from "node:os";
import { readObject } from "../test/cluster/support/api.js";
import { apply, kubectl, run, until } from "../test/cluster/support/commands.js";
import { component } from "../test/cluster/support/components.js";
import { installMimir } from "../test/cluster/support/mimir.js";
import { processesNamed } from "../test/cluster/support/processes.js";
import { createRole, putSecret } from "../test/cluster/support/store.js";

const operator = component("operator");

async function create(namespace, stem, count, spec) {
  const items = Array.from({ length: count }, (_, index) => ({
    apiVersion: "mimir.norncorp.com/v1alpha1",
    kind: "MimirSecret",
    metadata: { namespace, name: `${stem}-${index}` },
    spec: { role: namespace, mimirPath: `secret/${namespace}/small`, ...spec },
  }));
  await run("kubectl", ["create", "--validate=false", "--filename=-"], {
    input: { apiVersion: "v1", kind: "List", items },
  });
}

/** Seconds from a change in the store until the well-behaved namespace's Secret has it. */
async function rotate() {
  const key = crypto.randomUUID();
  await putSecret("secret/shop/small", { key });
  const start = performance.now();
  const secret = () => readObject("/api/v1/namespaces/shop/secrets/app-0").catch(() => undefined);
  await until("the rotation", async () => (await secret())?.data.key === btoa(key));
  return (performance.now() - start) / 1000;
}

const table = () => kubectl("get", "mimirsecrets", "--namespace=hog", "--no-headers");
const allJudged = async () => (await table()).split("\n").every((row) => row === "" || / (True|False) /.test(row));

/** Rotates until every resource has a status, and then ten times more. */
async function report(when) {
  const waits = [];
  do for (let count = 0; count < 10; count++) waits.push(await rotate());
  while (!(await allJudged()));
  for (let count = 0; count < 10; count++) waits.push(await rotate());
  const refused = (await table()).match(/ OverBudget /g)?.length ?? 0;
  const [pid] = processesNamed(/mimir\.cjs operator/);
  const peak = Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024);
  const [{ status }] = await operator.pods();
  const figures = `${refused} refused, slowest of ${waits.length} rotations ${Math.max(...waits).toFixed(1)} s, peak ${peak} MiB`;
  console.log(
    `${when}: ${figures}, ${status.containerStatuses[0].restartCount} crashes, load ${loadavg()[0].toFixed(1)}`,
  );
}

await installMimir({ operator: { enabled: true, replicas: 1 } });
for (const namespace of ["hog", "shop"]) {
  await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } });
  await createRole(namespace, { namespace, paths: [`secret/data/${namespace}/*`] });
  await putSecret(`secret/${namespace}/small`, { key: "value" });
}
await putSecret("secret/hog/large", { key: "x".repeat(300_000) });
await operator.ready();
await create("shop", "app", 1, { refreshInterval: "1s" });
await report("Alone");

await create("hog", "busy", 1000, { refreshInterval: "1s" });
await report("Beside 1,000 that refresh each second");
await create("hog", "large", 150, { mimirPath: "secret/hog/large" });
await report("And 150 of 300 KB");
await create("hog", "long", 60, { target: { templates: { key: "x".repeat(1_000_000) } } });
await report("And 60 specs of 1 MB");
await operator.restart();
await report("After a restart");
