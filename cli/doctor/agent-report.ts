// What an agent says about its files: in reply to `mimir agent status`, in its pod's Events, or in its log.
import { counted, listOf } from "../../base/words.ts";
import type { FileHealth } from "../../engine/health.ts";
import { AGENT_CONTAINER, INIT_CONTAINER, isObject } from "../../webhook/pod/pod.ts";
import { failed, ok, type Result, skipped, warning } from "./check.ts";
import { stringField } from "./cluster.ts";
import { isRecent, type WarningEvent } from "./events.ts";
import { kubectl, type LivePod } from "./live-objects.ts";
import { ageOf, ago, EXPIRED, excerpt, mimirErrorsAfterPreamble, mimirErrorsIn } from "./reported.ts";

const isFileHealth = (value: unknown): value is FileHealth =>
  isObject(value) &&
  typeof value.file === "string" &&
  [value.lastSuccess, value.expiresAt].every((time) => time === undefined || typeof time === "number") &&
  (value.error === undefined || (isObject(value.error) && typeof value.error.message === "string"));

/** Undefined if the reply is not a status. */
export function filesIn(json: string): FileHealth[] | undefined {
  try {
    const { files } = JSON.parse(json);
    return Array.isArray(files) && files.every(isFileHealth) ? files : undefined;
  } catch {
    return undefined;
  }
}

const namesOf = (files: FileHealth[]): string =>
  listOf(
    files.map(({ file }) => excerpt(file, 120)),
    "and",
    5,
  );

export function checkFiles(files: FileHealth[], pod: LivePod): Result[] {
  const log = `${kubectl(pod, "logs")} -c ${AGENT_CONTAINER}`;
  const expired = files.filter(({ expiresAt = Infinity }) => expiresAt <= Date.now());
  const failing = files.filter(({ error }) => error);
  const results = [...expiry(expired, log), ...failures(failing, log)];
  if (results.length > 0) return results;
  const unwritten = files.filter(({ lastSuccess }) => lastSuccess === undefined);
  return unwritten.length > 0
    ? [skipped(`The agent has not written ${namesOf(unwritten)} yet.`, "Run this again in a moment.")]
    : [ok(`It was asked about its ${counted(files.length, "file")}, and says that every file is current.`)];
}

function expiry(files: FileHealth[], log: string): Result[] {
  if (files.length === 0) return [];
  const first = files.reduce((time, { expiresAt = time }) => Math.min(time, expiresAt), Infinity);
  const remedy = `Fix what keeps the agent from replacing it, and the agent does so by itself. See: ${log}`;
  const result = failed(EXPIRED, `A credential has expired in ${namesOf(files)}.`, remedy);
  return [{ ...result, details: `It ended ${ago(ageOf(first))}.` }];
}

function failures(files: FileHealth[], log: string): Result[] {
  if (files.length === 0) return [];
  const written = files.filter(({ lastSuccess }) => lastSuccess !== undefined);
  const remedy =
    written.length > 0
      ? `The app keeps the last good version of ${namesOf(written)} until this is fixed.`
      : `The agent keeps trying to write ${namesOf(files)}.`;
  const errors = mimirErrorsIn(files.map(({ error }) => error?.message).join("\n"));
  if (errors.length > 0) return errors.map(([code, text]) => failed(code, text, remedy));
  return [failed("MIMIR_AGENT_FAILING", `The agent cannot keep ${namesOf(files)} current.`, `See why: ${log}`)];
}

/** The kubelet puts the output of the agent's failing liveness probe into an Event. */
export const probeEventIn = (events: WarningEvent[]): WarningEvent | undefined =>
  events.find(
    ({ reason, container, message }) =>
      reason === "Unhealthy" && container === AGENT_CONTAINER && /MIMIR_/.test(message),
  );

export function checkProbeEvent(event: WarningEvent, pod: LivePod): Result[] {
  const report = isRecent(event) ? failed : warning;
  const remedy = `It may have recovered since. See: ${kubectl(pod, "describe pod")}`;
  return mimirErrorsAfterPreamble(event.message).map(([code, text]) => ({
    ...report(code, text, remedy),
    details: `The pod's Events said so ${ago(event.age)}.`,
  }));
}

/** The agent logs each problem once, when it begins, and `recovered` when all have ended. */
export function checkLog(log: string, pod: LivePod, container: string): Result[] {
  const lines = log.split("\n");
  const since = lines.findLastIndex((line) => stringField(line, "msg") === "recovered");
  const errors = mimirErrorsIn(lines.slice(since + 1).join("\n")).filter(([code]) => code !== "MIMIR_NOT_RENEWED");
  const started = pod.status?.phase === "Running";
  const remedy = started
    ? `Its log says so, and it may have recovered since. See: ${kubectl(pod, "logs")} -c ${container}`
    : `${container} is still trying.`;
  // Other errors, such as those of one request to the API proxy, are followed by no `recovered`.
  const report = !started || errors.some(([code]) => code === EXPIRED) ? failed : warning;
  return errors.map(([code, text]) => report(code, text, remedy));
}

/** No agent runs, but the init container's termination message says when its first credential ends. */
export function checkInitMode({ status }: LivePod): Result[] {
  const ended = status?.initContainerStatuses?.find(({ name }) => name === INIT_CONTAINER)?.state?.terminated;
  const [, path, end] = /^MIMIR_NOT_RENEWED (.{1,1000}?): .* ends at (\S+Z)\./.exec(ended?.message ?? "") ?? [];
  const remedy = "Recreate the pod for new values. To keep them current, let it have the sidecar.";
  const age = ageOf(end);
  if (age >= 0 && age < Infinity) {
    const message = `The credential from ${excerpt(path, 300)} has expired, and in init mode nothing replaces it.`;
    return [{ ...failed(EXPIRED, message, remedy), details: `It ended ${ago(age)}.` }];
  }
  const message = "In init mode no agent runs, so nothing can say whether the files are still current.";
  const details = age < 0 ? `Its first credential ends at ${excerpt(end, 30)}.` : undefined;
  return [{ ...skipped(message, remedy), details }];
}
