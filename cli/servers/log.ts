import { writeSync } from "node:fs";
import type { Log, LogLevel } from "../../base/log.ts";

/**
 * JSON lines on standard error. Each is written before the call returns, so that even SIGKILL loses none. With
 * `buffered` no caller waits for the write, and pino flushes what is left when the process exits.
 */
export async function createServerLog(level: LogLevel, { buffered = false } = {}): Promise<Log> {
  const { pino } = await import("pino");
  const formatters = { level: (name: string) => ({ level: name }) };
  const destination = buffered ? pino.destination({ dest: 2, sync: false, maxLength: 16 * 2 ** 20 }) : { write };
  return pino<never>({ level, base: undefined, formatters }, destination);
}

function write(line: string): void {
  try {
    writeSync(2, line);
  } catch {
    // A closed or full log pipe must not stop renewals. pino's own synchronous destination would throw or wait.
  }
}
