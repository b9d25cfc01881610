import { once } from "node:events";
import { createServer } from "node:http";
import { MimirError, systemCode } from "./errors.ts";

export type Gauges = Record<string, [help: string, read: () => number]>;

/** Serves `GET /healthz` and `GET /metrics`. Gives the function that stops it. */
export async function serveMonitor(port: number, gauges: Gauges): Promise<() => void> {
  const { Gauge, Registry } = await import("prom-client");
  const registry = new Registry();
  for (const [name, [help, read]] of Object.entries(gauges)) {
    const gauge: InstanceType<typeof Gauge> = new Gauge({
      name,
      help,
      registers: [registry],
      collect: () => gauge.set(read()),
    });
  }
  const server = createServer(async ({ url = "" }, response) => {
    const [path] = url.split("?");
    if (path === "/metrics") response.setHeader("Content-Type", registry.contentType).end(await registry.metrics());
    else response.writeHead(path === "/healthz" ? 200 : 404).end();
  });
  await once(server.listen(port), "listening").catch((error: unknown) => {
    const reason = `Mimir cannot listen on port ${port} (${systemCode(error)}).`;
    throw new MimirError({ code: "MIMIR_LISTEN", place: "--metrics-port", reason, remedy: "Choose another port." });
  });
  return () => void server.close().closeAllConnections();
}
