import { createLog, type Log, type LogLevel } from "../../base/log.ts";
import { printableLine } from "../../base/printable.ts";

/** The agent's log, for a person at a terminal. */
export function plainLog(level: LogLevel): Log {
  return createLog(level, (_, fields, message) => {
    const details = Object.entries(fields).filter(([name]) => name !== "code");
    return [message, ...details.map(([name, value]) => printableLine(`${name}=${value}`))].join(" ");
  });
}
