import { type Log, type LogLevel, writeToStderr as write } from "../../base/log.ts";
import { printable } from "../../base/printable.ts";

/**
 * JSON lines on standard error. Each is written before the call returns, so that even SIGKILL loses none. With
 * `buffered` no caller waits for the write, and pino flushes what is left when the process exits.
 */
export async function createServerLog(level: LogLevel, { buffered = false } = {}): Promise<Log> {
  const { pino } = await import("pino");
  const formatters = { level: (name: string) => ({ level: name }) };
  // Not pino's own synchronous destination, which would throw or wait if the log pipe were closed or full.
  const destination = buffered ? pino.destination({ dest: 2, sync: false, maxLength: 16 * 2 ** 20 }) : { write };
  return pino<never>({ level, base: undefined, formatters, hooks: { streamWrite: printable } }, destination);
}
