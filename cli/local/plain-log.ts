import { createLog, type Log, type LogLevel } from "../../base/log.ts";
import { printableLine } from "../../base/printable.ts";
import { PUBLISHED } from "../../engine/delivery.ts";

/** The agent's log, for a person at a terminal. */
export function plainLog(level: LogLevel): Log {
  const log = createLog(level, (_, fields, message) => {
    const details = Object.entries(fields).filter(([name]) => name !== "code");
    return [message, ...details.map(([name, value]) => printableLine(`${name}=${value}`))].join(" ");
  });
  // That line names files that exist only in memory here. The publisher tells of those on the disk.
  return { ...log, info: (fields, message) => message === PUBLISHED || log.info(fields, message) };
}
