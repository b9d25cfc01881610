import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describeFault, MimirError } from "../base/errors.ts";
import { printableLine } from "../base/printable.ts";
import type { FileHealth } from "../engine/health.ts";
import { STATUS_FILE } from "../plan/pod-layout.ts";
import { isOverdue, OVERDUE } from "./probe-report.ts";
import { reportWriter } from "./report-file.ts";

const statusPath = (stateFolder: string): string => join(stateFolder, STATUS_FILE);

/** Leaves the files' health where `mimir agent status` finds it. */
export function statusWriter(stateFolder: string): (files: FileHealth[]) => void {
  const write = reportWriter(statusPath(stateFolder));
  return (files) => write(JSON.stringify({ files }));
}

/** What a hung agent last wrote is no longer known to be true, so all of its files count as failing. */
export function readStatus(stateFolder: string): FileHealth[] {
  const files = lastStatus(stateFolder);
  const error = { code: OVERDUE.code, message: describeFault(OVERDUE) };
  return isOverdue(stateFolder) ? files.map((file) => ({ ...file, error })) : files;
}

function lastStatus(stateFolder: string): FileHealth[] {
  try {
    return JSON.parse(readFileSync(statusPath(stateFolder), "utf8")).files;
  } catch {
    throw new MimirError({
      code: "MIMIR_NO_STATUS",
      place: statusPath(stateFolder),
      reason: "No agent has reported here.",
      remedy: "Run it as: kubectl exec POD -c mimir-agent -- mimir agent status",
    });
  }
}

export const isHealthy = ({ error, expiresAt = Infinity }: FileHealth, now: number): boolean =>
  !error && expiresAt > now;

export function describeStatus(files: FileHealth[], now: number): string {
  const rows = files.map((health) => [
    printableLine(health.file),
    isHealthy(health, now) ? "ok" : "failing",
    health.lastSuccess === undefined ? "never" : `${describeDuration(now - health.lastSuccess)} ago`,
    describeExpiry(health.expiresAt, now),
  ]);
  const table = [["FILE", "STATE", "LAST SUCCESS", "EXPIRES"], ...rows];
  const widths = [0, 1, 2].map((column) => Math.max(...table.map((row) => row[column]?.length ?? 0)));
  const lines = table.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  "));
  const errors = new Set(files.flatMap(({ error }) => error?.message ?? []));
  return [lines.join("\n"), ...errors].join("\n\n");
}

function describeExpiry(expiresAt: number | undefined, now: number): string {
  if (expiresAt === undefined) return "-";
  return expiresAt > now ? `in ${describeDuration(expiresAt - now)}` : "expired";
}

function describeDuration(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
