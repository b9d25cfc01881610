import type { Log } from "../base/log.ts";

/** Adds `tags` to each line, since one process works for many resources. */
export function taggedLog(log: Log, tags: object): Log {
  const tagged =
    (level: keyof Log): Log["info"] =>
    (fields, message) =>
      log[level]({ ...tags, ...fields }, message);
  return { debug: tagged("debug"), info: tagged("info"), warn: tagged("warn"), error: tagged("error") };
}
