import { existsSync, readFileSync, readlinkSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { replaceFile, writingTo } from "../engine/files/write-file.ts";
import type { Plan } from "../plan/plan.ts";
import { LISTENING_FILE, POD_ENDING_FILE, RENDERED_FILE, STATUS_FILE } from "../plan/pod-layout.ts";
import { REPORT_FILE } from "../plan/probe-report.ts";
import { readProc, statOf, TICK, uptime } from "./procfs.ts";

/** Names the sandbox in which the app was last given its files. */
const SANDBOX_FILE = "sandbox";

/**
 * The files in the state folder by which the agent, its hooks and the next agent tell each other where the pod is in
 * its life. They outlive the pod's sandbox: the kubelet can stop every container, and start them again on these volumes.
 */
export class PodMarkers {
  readonly #folder: string;
  readonly #mode: Plan["mode"];
  /** Only for an agent with no init container before it. That one runs again in each sandbox, so it need not ask. */
  readonly #sandbox?: string;

  /** `mode` is `init` for any init container. */
  constructor(folder: string, mode: Plan["mode"]) {
    this.#folder = folder;
    this.#mode = mode;
    this.#sandbox = mode === "single" || mode === "background" ? sandboxId() : undefined;
  }

  /** The kubelet runs every container's preStop hook at the same time, so this is known as the app begins to drain. */
  get podIsEnding(): boolean {
    return existsSync(this.#path(POD_ENDING_FILE));
  }

  /** Whether the app has yet to start, and the postStart hook is to wait for a render. */
  get holdsAppBack(): boolean {
    return this.#mode === "single" && !existsSync(this.#path(RENDERED_FILE)) && !this.replacesStoppedAgent;
  }

  /** Whether the kubelet stopped the last agent and not the app, as it does for a new image or a failed probe. */
  get replacesStoppedAgent(): boolean {
    return this.#sandboxIs("same") && !existsSync(this.#path(RENDERED_FILE));
  }

  /** Removes what held only for an earlier container. True if the app's containers are all about to start. */
  clearLeftOvers(): boolean {
    const appStartsAnew = this.#mode === "init" || this.#sandboxIs("new");
    const endingSince = statSync(this.#path(POD_ENDING_FILE), { throwIfNoEntry: false })?.mtimeMs;
    // A short Job can end before this process gets here, and the marker is then from this container's own hook.
    const endedBefore = endingSince !== undefined && (this.#mode === "init" || endingSince < containerStart());
    if (appStartsAnew || endedBefore) this.holdAppBack();
    if (endedBefore) this.#remove(POD_ENDING_FILE);
    // The last report is of files that are about to be checked. An agent that restarts alone keeps its pod unready.
    if (appStartsAnew) this.withdrawReports();
    this.#remove(LISTENING_FILE);
    return appStartsAnew;
  }

  /** Has the next start of the agent render, before it lets the app start. */
  holdAppBack(): void {
    this.#remove(RENDERED_FILE);
  }

  /** For a restart of all containers, which keeps the sandbox. */
  expectAppToStart(): void {
    this.holdAppBack();
    if (this.#sandbox !== undefined) this.#write(SANDBOX_FILE, "");
  }

  markStarted(): void {
    if (this.#sandbox === undefined) return;
    // On a full volume, no record is better than one that makes each restart look like a new sandbox.
    if (!this.#tryWrite(SANDBOX_FILE, this.#sandbox)) this.#remove(SANDBOX_FILE);
    this.#releaseHook(RENDERED_FILE);
  }

  markListening(): void {
    this.#releaseHook(LISTENING_FILE);
  }

  /** Spares the next agent from telling by the clock that the preStop hook's marker is not its own. */
  markStopped(): void {
    if (!this.podIsEnding) return;
    this.holdAppBack();
    this.#remove(POD_ENDING_FILE);
    // The next container may be of an older image, which would leave the report to become overdue.
    this.withdrawReports();
  }

  /** Both go together, since only the probes' report tells when the status has become too old. */
  withdrawReports(): void {
    this.#remove(STATUS_FILE);
    this.#remove(REPORT_FILE);
  }

  /** An empty marker needs no room, and releases the hook too. */
  #releaseHook(name: string): void {
    if (!this.#tryWrite(name, processId())) this.#write(name, "");
  }

  #sandboxIs(kind: "same" | "new"): boolean {
    const path = this.#path(SANDBOX_FILE);
    // Earlier agents kept no record, and one of them may have been replaced beside a running app.
    if (this.#sandbox === undefined || !existsSync(path)) return false;
    return kind === (readFileSync(path, "utf8") === this.#sandbox ? "same" : "new");
  }

  #path(name: string): string {
    return join(this.#folder, name);
  }

  #remove(name: string): void {
    rmSync(this.#path(name), { force: true });
  }

  #tryWrite(name: string, text: string): boolean {
    try {
      this.#write(name, text);
      return true;
    } catch {
      return false;
    }
  }

  #write(name: string, text: string): void {
    writingTo(this.#path(name), () => replaceFile(this.#path(name), { bytes: Buffer.from(text), mode: 0o600 }));
  }
}

/** The id and start time by which the postStart hook knows this process from an earlier one. Empty without /proc. */
function processId(): string {
  const stat = statOf("self");
  return stat ? `${process.pid} ${stat.startTick}\n` : "";
}

/** By the wall clock, which stamps files. The image's entry point may have started well before Node did. */
function containerStart(): number {
  const stat = statOf(process.env.MIMIR_SUPERVISOR ?? "self");
  return Date.now() - (stat ? uptime() - stat.startTick * TICK : process.uptime() * 1000);
}

/**
 * The same in all containers of one sandbox. The kernel reuses the numbers of namespaces, so this also has the places
 * that the runtime mounts the pod's hostname and resolv.conf from, which are in a folder named after the sandbox.
 */
function sandboxId(): string {
  const namespaces = ["net", "ipc"].map((kind) => `/proc/self/ns/${kind}`);
  const mounts = readProc("self", "mountinfo").match(/\S+ \/etc\/(hostname|resolv\.conf) /g) ?? [];
  return JSON.stringify([...namespaces.map(linkTarget), ...mounts.sort()]);
}

function linkTarget(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    // Only Linux has it.
    return undefined;
  }
}
