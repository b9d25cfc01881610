import { MimirError, systemCode } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { type Gauge, startMetricsServer } from "../base/metrics-server.ts";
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

function gaugesOf(files: FileHealth[], now: number): Gauge[] {
  const gauges = Object.entries(GAUGES).map(([name, [help, sample]]) => {
    const series = files.flatMap((health) => {
      const value = sample(health, now);
      return value === undefined ? [] : { labels: { file: health.file }, value };
    });
    return { name, help, labelNames: ["file"], value: series };
  });
  const errors = files.flatMap(({ file, error }) => (error ? { labels: { file, code: error.code }, value: 1 } : []));
  const help = "1 for the code of the file's current error.";
  return [...gauges, { name: "mimir_agent_file_error", help, labelNames: ["file", "code"], value: errors }];
}

/** Gives the function that stops the server. A taken port is only logged, since the pod still needs its secrets. */
export function serveMetrics(port: number, files: () => FileHealth[], log: Log): () => void {
  const { server, stop } = startMetricsServer(port, () => gaugesOf(files(), Date.now()));
  server.on("error", (error) => {
    const reason = `The agent cannot listen on port ${port} (${systemCode(error)}).`;
    const remedy = "Choose another port.";
    logError(log, new MimirError({ code: "MIMIR_LISTEN", place: "metrics-port", reason, remedy }));
  });
  return stop;
}
