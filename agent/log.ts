import { writeSync } from "node:fs";
import type { MimirError } from "../base/errors.ts";
import { LOG_LEVELS, type Log, type LogLevel } from "../base/log.ts";

type Format = (level: LogLevel, fields: object, message: string) => string;

/** The same lines as the webhook's pino, without the cost of loading it in every pod. */
const jsonLine: Format = (level, fields, msg) => JSON.stringify({ level, time: Date.now(), ...fields, msg });

export function createLog(threshold: LogLevel, format: Format = jsonLine): Log {
  const writer = (level: LogLevel): Log["info"] =>
    LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(threshold)
      ? () => {}
      : (fields, message) => writeLine(format(level, fields, message));
  return { debug: writer("debug"), info: writer("info"), warn: writer("warn"), error: writer("error") };
}

function writeLine(line: string): void {
  try {
    writeSync(2, `${line}\n`);
  } catch {
    // A closed or full log pipe must not stop renewals.
  }
}

export function logError(log: Log, error: MimirError, level: "warn" | "error" = "error"): void {
  log[level]({ code: error.code }, error.message);
}
