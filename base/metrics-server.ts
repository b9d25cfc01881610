import { createServer } from "node:http";
import { MimirError, systemCode } from "./errors.ts";

export interface Gauge {
  name: string;
  help: string;
  labelNames?: string[];
  /** One number, or for a gauge with labels, one for each set of labels. */
  value: number | { labels: Record<string, string>; value: number }[];
}

/** Reads the gauges' current values. It is called once for each scrape. */
type Collect = () => Gauge[];

async function exposition(gauges: Gauge[]): Promise<{ type: string; text: string }> {
  // Loaded at the first scrape, so that it never delays a pod's start.
  const { Gauge, Registry } = await import("prom-client");
  const registry = new Registry();
  for (const { name, help, labelNames = [], value } of gauges) {
    const gauge = new Gauge({ name, help, labelNames, registers: [registry] });
    if (typeof value === "number") gauge.set(value);
    else for (const series of value) gauge.set(series.labels, series.value);
  }
  return { type: registry.contentType, text: await registry.metrics() };
}

/** Starts to serve `/metrics`, and `/healthz` if asked. The caller must handle the server's `error` event. */
export function startMetricsServer(port: number, collect: Collect, { healthz = false } = {}) {
  const server = createServer(({ url = "" }, response) => {
    const [path] = url.split("?");
    if (path !== "/metrics") return void response.writeHead(healthz && path === "/healthz" ? 200 : 404).end();
    exposition(collect()).then(
      ({ type, text }) => response.writeHead(200, { "Content-Type": type }).end(text),
      () => response.writeHead(500).end(),
    );
  }).listen(port);
  return { server, stop: (): void => server.close().closeAllConnections() };
}

/** For a command's --metrics-port, where a taken port is fatal. Gives the function that stops the server. */
export function serveMetricsAndHealth(port: number, collect: Collect): Promise<() => void> {
  const { server, stop } = startMetricsServer(port, collect, { healthz: true });
  return new Promise((resolve, reject) => {
    server.once("listening", () => resolve(stop));
    server.once("error", (error) => {
      const reason = `Mimir cannot listen on port ${port} (${systemCode(error)}).`;
      reject(new MimirError({ code: "MIMIR_LISTEN", place: "--metrics-port", reason, remedy: "Choose another port." }));
    });
  });
}
