import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { finished, startMimir } from "../support/scratch.js";
import { memoryCluster } from "./memory-cluster.js";

async function takePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { port: server.address().port, release: () => once(server.close(), "close") };
}

/** With no MimirSecret in the cluster, it never calls the store. */
async function startOperator(port) {
  await memoryCluster();
  const args = ["operator", "--store-address=https://127.0.0.1:1", `--metrics-port=${port}`];
  return startMimir(args, { KUBECONFIG: process.env.KUBECONFIG });
}

test("mimir operator serves its metrics and its health, and logs JSON lines up to its exit", async () => {
  const { port, release } = await takePort();
  await release();
  const operator = await startOperator(port);
  await expect.poll(() => operator.stderr).toContain("leading");
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  expect(await (await get("/metrics")).text()).toContain("\nmimir_operator_leader 1\n");
  expect([(await get("/healthz")).status, (await get("/other")).status]).toEqual([200, 404]);
  await operator.stop("SIGTERM");
  const { code, stdout, stderr } = await finished(operator);
  expect([code, stdout]).toEqual([0, ""]);
  expect(stderr.replaceAll(/"time":\d{13}/g, '"time":0').split("\n")).toEqual([
    '{"level":"info","time":0,"namespace":"default","msg":"leading"}',
    '{"level":"info","time":0,"msg":"stopped leading"}',
    "",
  ]);
});

test("a metrics port that is taken ends the operator, and names the flag", async () => {
  const { code, stderr } = await finished(await startOperator((await takePort()).port));
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^MIMIR_LISTEN --metrics-port: .*EADDRINUSE/)]);
});
