import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { systemClock as clock, leadOf } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { whenAborted } from "../base/signals.ts";
import type { FileHealth } from "../engine/health.ts";
import { type ApiProxySettings, actionsOf, type Plan } from "../plan/plan.ts";
import { LISTENING_FILE, POD_ENDING_FILE, RENDERED_FILE } from "../plan/pod-layout.ts";
import { RESTART_EXIT_CODE } from "../plan/runtime-volume.ts";
import { labelOf } from "../sources/request.ts";
import { NotifiedFile } from "./actions/notified-file.ts";
import { Notifier } from "./actions/notifier.ts";
import { podActions } from "./actions/pod-actions.ts";
import type { Arguments } from "./arguments.ts";
import { type AgentComponents, assemble } from "./components.ts";
import { serveMetrics } from "./metrics.ts";
import { OWN_TOKEN_PATH } from "./renderers/token-files.ts";
import { statusWriter } from "./status.ts";

/** Aborts on termination, or when the agent ends itself. The abort's reason is the exit code. */
function exitControllerFor(terminated: AbortSignal): AbortController {
  const ending = new AbortController();
  void whenAborted(terminated).then(() => ending.abort(0));
  return ending;
}

/** The engine as it runs in a pod: it logs in as the service account, hands its state on, and revokes at the end. */
export class PodAgent {
  readonly #plan: Plan;
  readonly #args: Arguments;
  readonly #log: Log;
  /** Each stops something that serves the app. They are awaited before revocation, so that a service can drain. */
  readonly #services: (() => void | Promise<void>)[] = [];
  /** Set once `run` has loaded what the plan needs. */
  #components!: AgentComponents;

  constructor(plan: Plan, args: Arguments, log: Log) {
    this.#plan = plan;
    this.#args = args;
    this.#log = log;
  }

  refreshNow(): void {
    this.#log.info({}, "refreshing now");
    this.#components?.engine.refreshNow();
  }

  /** Gives the exit code. */
  async run(stop: AbortSignal): Promise<number> {
    const { once } = this.#args;
    let revoke = this.#args["revoke-on-failure"] === true;
    this.#components = await assemble(this.#plan, this.#args, this.#log);
    try {
      if (this.#plan.apiProxy && !once) await this.#serveApi(this.#plan.apiProxy);
      rmSync(this.#stateFile(POD_ENDING_FILE), { force: true });
      const started = await this.#start(stop);
      const exitCode = started && !once ? await this.#keepCurrent(stop) : Number(!started);
      // An init container is stopped only when its pod is deleted, and no app has run then.
      revoke = once ? !started : exitCode !== RESTART_EXIT_CODE && this.#revokesAtEnd();
      return exitCode;
    } finally {
      for (const stopService of this.#services) await stopService();
      this.#components.engine.close();
      if (revoke && this.#plan.mode !== "init") await this.#revoke();
      this.#components.transport.close();
    }
  }

  /** Resumes and, if the app is still waiting for its files, renders. False if it was stopped before that. */
  async #start(stop: AbortSignal): Promise<boolean> {
    const { mode } = this.#plan;
    const holdsAppBack = mode === "single" && !existsSync(this.#stateFile(RENDERED_FILE));
    const first = this.#args.once === true || holdsAppBack || this.#components.publisher.current === undefined;
    await this.#components.engine.resume(this.#components.saved, { verify: first });
    if (first && !(await this.#components.engine.renderFirst(stop))) return false;
    if (this.#plan.actAtStart) await this.#actAtStart(first, stop);
    else if (first) new NotifiedFile(this.#args["state-dir"]).clear();
    if (holdsAppBack) writeFileSync(this.#stateFile(RENDERED_FILE), "");
    if (mode === "init") this.#warnOfUnrenewed();
    return true;
  }

  async #actAtStart(first: boolean, stop: AbortSignal): Promise<void> {
    const { publisher, engine } = this.#components;
    const actions = this.#notifier(exitControllerFor(stop))?.actAtStart(
      publisher.current ?? new Map(),
      engine.published,
      {
        first,
      },
    );
    // Commands can take long, and the app may already hold leases that it made through the API proxy.
    await (actions && !this.#args.once ? engine.renewDuring(actions) : actions);
  }

  async #serveApi(settings: ApiProxySettings): Promise<void> {
    const { serveApi } = await import("./api-proxy/server.ts");
    const { client, login, engine } = this.#components;
    this.#services.push(await serveApi({ settings, client, login, cache: engine.cache, clock, log: this.#log }));
    writeFileSync(this.#stateFile(LISTENING_FILE), "");
  }

  async #keepCurrent(terminated: AbortSignal): Promise<number> {
    const { metricsPort } = this.#plan;
    const ending = exitControllerFor(terminated);
    const writeStatus = statusWriter(this.#args["state-dir"]);
    let health: FileHealth[] = [];
    if (metricsPort) this.#services.push(serveMetrics(metricsPort, () => health, this.#log));
    const onHealth = (files: FileHealth[]): void => {
      health = files;
      writeStatus(files);
    };
    this.#log.info({ resumed: this.#components.saved !== undefined }, "keeping the files current");
    await this.#components.engine.keepCurrent(ending.signal, { onHealth, notifier: this.#notifier(ending) });
    return ending.signal.reason;
  }

  #notifier(ending: AbortController): Notifier | undefined {
    const [plan, args] = [this.#plan, this.#args];
    if (actionsOf(plan).length === 0) return undefined;
    const perform = podActions({
      plan,
      secretsFolder: args["secrets-dir"],
      runtimeFolder: args["support-dir"],
      stop: ending.signal,
      restartPod: () => {
        // A pod that is ending is not restarted: that would kill the app while it drains.
        if (!existsSync(this.#stateFile(POD_ENDING_FILE))) ending.abort(RESTART_EXIT_CODE);
      },
    });
    return new Notifier({ plan, perform, record: new NotifiedFile(args["state-dir"]), clock, log: this.#log });
  }

  #stateFile(name: string): string {
    return join(this.#args["state-dir"], name);
  }

  /**
   * The kubelet runs the preStop hook, waits for the app to end, and then sends SIGTERM. A SIGTERM without the hook is
   * somebody's `kill`, and the app still needs its leases. Where there is no kubelet, nothing would restart the agent.
   */
  #revokesAtEnd(): boolean {
    if (this.#plan.keepTokens) return false;
    return existsSync(this.#stateFile(POD_ENDING_FILE)) || process.env.KUBERNETES_SERVICE_HOST === undefined;
  }

  #warnOfUnrenewed(): void {
    for (const { request, endsAt } of this.#components.engine.cache.entries.values()) {
      if (endsAt === Infinity || request.path === OWN_TOKEN_PATH) continue;
      const fields = { path: labelOf(request), expires: new Date(endsAt - leadOf(clock)).toISOString() };
      this.#log.warn(
        fields,
        "In init mode nothing renews this credential. Use the sidecar mode if the app outlives it.",
      );
    }
  }

  async #revoke(): Promise<void> {
    const { cache } = this.#components.engine;
    await Promise.all([...cache.sources].map(([name, source]) => source.revoke?.(cache.credentialsOf(name))));
  }
}
