import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describeFault, type Fault } from "../base/errors.ts";
import { printableLine } from "../base/printable.ts";
import { listOf } from "../base/words.ts";
import type { FileHealth, HealthDetails } from "../engine/health.ts";
import { FAILURE_GRACE_SECONDS, REPORT_FILE, type ReportKind } from "../plan/probe-report.ts";
import { uptime } from "./procfs.ts";
import { reportWriter } from "./report-file.ts";

/** `from` is in milliseconds since the machine started, a clock that nobody sets. */
interface Line {
  kind: ReportKind;
  from: number;
  text: string;
}

// How late the agent may be for its next work. A render at its time limit, on a busy node, fits in it.
const LATENESS = 30_000;

// Deadlines are rounded up to this, so that an agent that wakes every two seconds does not write each time.
const DEADLINE_STEP = 10_000;

// These keep the report within one page of memory, so that it can be rewritten on a full volume.
const MOST_FAILURES_SHOWN = 2;
const LONGEST_LINE = 850;

export const OVERDUE: Fault = {
  code: "MIMIR_AGENT_OVERDUE",
  place: "mimir-agent",
  reason: "The agent is hung, stopped or starved of CPU, so it refreshes and renews nothing.",
  remedy: "Check its log and its CPU limit, and replace the pod if this lasts.",
};

/**
 * Tells the agent's probes what to report and from when. Deadlines are written ahead of time, so the probes report a
 * credential's end, or a missed refresh, even if this process never runs again.
 */
export class ProbeReport {
  readonly #write: (text: string) => void;
  readonly #uptime: () => number;
  /** By file: since when it has failed without a break, and since when for its present cause. */
  #failing = new Map<string, { since: number; cause: string; causeSince: number }>();

  constructor(stateFolder: string, machineUptime = uptime) {
    this.#write = reportWriter(join(stateFolder, REPORT_FILE));
    this.#uptime = machineUptime;
  }

  update(files: FileHealth[], { errors, wallTime, dueIn }: HealthDetails): void {
    const now = this.#uptime();
    // Only Linux has the clock, and only there does a kubelet run the probes.
    if (Number.isNaN(now)) return;
    const ends = new Map(files.map(({ file, expiresAt = Infinity }) => [file, now + expiresAt - wallTime]));
    this.#noteFailures(errors, now);
    const overdueFrom = Math.ceil((now + Math.max(0, dueIn) + LATENESS) / DEADLINE_STEP) * DEADLINE_STEP;
    const lines: Line[] = [
      endedLine(ends, now),
      ...this.#failingLines(ends, now),
      { kind: "overdue", from: overdueFrom, text: describeFault(OVERDUE) },
    ];
    this.#write(lines.map(encodeLine).join(""));
  }

  #noteFailures(errors: HealthDetails["errors"], now: number): void {
    const before = this.#failing;
    this.#failing = new Map();
    for (const [file, { fault }] of errors) {
      // An excerpt of a template is of no use on one line, and more people may read Events than ConfigMaps.
      const cause = describeFault({ ...fault, excerpt: undefined });
      const last = before.get(file);
      const causeSince = last?.cause === cause ? last.causeSince : now;
      this.#failing.set(file, { since: last?.since ?? now, cause, causeSince });
    }
  }

  /** The latest causes that have outlasted their grace, and the next one that will. */
  #failingLines(ends: Map<string, number>, now: number): Line[] {
    const causes = new Map<string, { from: number; files: string[] }>();
    for (const [file, { since, cause, causeSince }] of this.#failing) {
      // Once its credential has ended, a file's failure is no blip.
      const graceEnd = Math.min(since + FAILURE_GRACE_SECONDS * 1000, ends.get(file) ?? Infinity);
      const group = causes.get(cause) ?? { from: Infinity, files: [] };
      group.from = Math.min(group.from, Math.max(graceEnd, causeSince));
      group.files.push(file);
      causes.set(cause, group);
    }
    const lines = [...causes]
      .map(
        ([cause, { from, files }]): Line => ({ kind: "failing", from, text: `${cause} It affects ${named(files)}.` }),
      )
      .sort((a, b) => a.from - b.from);
    const due = lines.filter(({ from }) => from <= now).length;
    return lines.slice(Math.max(0, due - MOST_FAILURES_SHOWN), due + 1);
  }
}

const named = (files: string[]): string => listOf(files, "and", 3);

/** Of the files whose credentials have ended or, if none has, of those that end first. */
function endedLine(ends: Map<string, number>, now: number): Line {
  const first = [...ends.values()].reduce((least, end) => Math.min(least, end), Infinity);
  const ended = [...ends].filter(([, end]) => end <= Math.max(first, now));
  const text = describeFault({
    code: "MIMIR_CREDENTIAL_EXPIRED",
    place: named(ended.map(([file]) => file)),
    reason: "A credential that the app was given has expired or was revoked, and has not been replaced.",
    remedy: "Fix the cause, which follows if it is known. The agent then replaces the credential.",
  });
  return { kind: "ended", from: ended.reduce((latest, [, end]) => Math.max(latest, end), first), text };
}

function encodeLine({ kind, from, text }: Line): string {
  if (from === Infinity) return "";
  // A file's or a key's name must not start a line of its own, or steer the terminal that shows the Event.
  const bytes = Buffer.from(printableLine(text));
  // The code is at the start and the remedy at the end, so a long text loses its middle.
  const parts =
    bytes.length > LONGEST_LINE ? [bytes.subarray(0, LONGEST_LINE / 2), bytes.subarray(-LONGEST_LINE / 2)] : [bytes];
  return `${kind} ${Math.max(1, Math.round(from / 1000))} ${parts.join(" ... ")}\n`;
}

/** Whether the agent that wrote here has missed the time at which it said that it would work again. */
export function isOverdue(stateFolder: string): boolean {
  try {
    const report = readFileSync(join(stateFolder, REPORT_FILE), "utf8");
    return Number(/^overdue (\d+) /m.exec(report)?.[1]) * 1000 <= uptime();
  } catch {
    return false;
  }
}
