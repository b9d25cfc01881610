import { writeSync } from "node:fs";
import { asMimirError, type MimirError } from "./errors.ts";
import { printable } from "./printable.ts";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

type Write = (fields: object, message: string) => void;

/** The part of pino's interface that we use, so that the agent can log without loading pino. */
export type Log = Record<Exclude<LogLevel, "trace">, Write>;

type Format = (level: LogLevel, fields: object, message: string) => string;

/** The same lines as the webhook's pino, without the cost of loading it in every pod. */
const jsonLine: Format = (level, fields, msg) => JSON.stringify({ level, time: Date.now(), ...fields, msg });

export function createLog(threshold: LogLevel, format: Format = jsonLine): Log {
  const writer = (level: LogLevel): Log["info"] =>
    LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(threshold)
      ? () => {}
      : (fields, message) => writeToStderr(`${printable(format(level, fields, message))}\n`);
  return { debug: writer("debug"), info: writer("info"), warn: writer("warn"), error: writer("error") };
}

export function writeToStderr(line: string): void {
  try {
    writeSync(2, line);
  } catch {
    // A closed or full log pipe must not stop renewals.
  }
}

export function logError(log: Log, error: MimirError, level: "warn" | "error" = "error"): void {
  log[level]({ code: error.code }, error.message);
}

/** Logs a caught error after which the work goes on. `place` names that work, in case the error is not a MimirError. */
export function logWarning(log: Log, error: unknown, place: string): void {
  logError(log, asMimirError(error, place), "warn");
}

/** Adds `tags` to each line, since one process works for many resources. */
export function taggedLog(log: Log, tags: object): Log {
  const tagged =
    (level: keyof Log): Log["info"] =>
    (fields, message) =>
      log[level]({ ...tags, ...fields }, message);
  return { debug: tagged("debug"), info: tagged("info"), warn: tagged("warn"), error: tagged("error") };
}
