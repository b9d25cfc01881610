import { createServer } from "node:http";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import type { FileHealth } from "../engine/health.ts";
import { isHealthy } from "./status.ts";

type Sample = (file: FileHealth, now: number) => number | undefined;

const GAUGES: Record<string, [help: string, sample: Sample]> = {
  mimir_agent_file_healthy: [
    "1 while the file is current and its credentials are valid.",
    (file, now) => Number(isHealthy(file, now)),
  ],
  mimir_agent_file_last_success_timestamp_seconds: [
    "When the file's secrets were last known to be current.",
    ({ lastSuccess }) => lastSuccess && lastSuccess / 1000,
  ],
  mimir_agent_file_expires_in_seconds: [
    "Time until the first credential in the file ends, unless it is renewed or replaced.",
    ({ expiresAt }, now) => (expiresAt === undefined ? undefined : Math.max(0, expiresAt - now) / 1000),
  ],
};

async function exposition(files: FileHealth[], now: number): Promise<{ type: string; text: string }> {
  // Loaded at the first scrape, so that it never delays a pod's start.
  const { Gauge, Registry } = await import("prom-client");
  const registers = [new Registry()] as const;
  const gauge = (name: string, help: string, ...labelNames: string[]): InstanceType<typeof Gauge> =>
    new Gauge({ name, help, labelNames, registers: [...registers] });
  for (const [name, [help, sample]] of Object.entries(GAUGES)) {
    const metric = gauge(name, help, "file");
    for (const health of files) {
      const value = sample(health, now);
      if (value !== undefined) metric.set({ file: health.file }, value);
    }
  }
  const errors = gauge("mimir_agent_file_error", "1 for the code of the file's current error.", "file", "code");
  for (const { file, error } of files) if (error) errors.set({ file, code: error.code }, 1);
  return { type: registers[0].contentType, text: await registers[0].metrics() };
}

/** Serves `GET /metrics`. A port that is taken is logged: secrets matter more. Gives the function that stops it. */
export function serveMetrics(port: number, files: () => FileHealth[], log: Log): () => void {
  const server = createServer(({ url }, response) => {
    if (url?.split("?")[0] !== "/metrics") return void response.writeHead(404).end();
    exposition(files(), Date.now()).then(
      ({ type, text }) => response.writeHead(200, { "Content-Type": type }).end(text),
      () => response.writeHead(500).end(),
    );
  });
  server.on("error", (error) => {
    const reason = `The agent cannot listen on port ${port} (${systemCode(error)}).`;
    logError(
      log,
      new MimirError({ code: "MIMIR_LISTEN", place: "metrics-port", reason, remedy: "Choose another port." }),
    );
  });
  server.listen(port);
  return () => {
    server.close();
    server.closeAllConnections();
  };
}
