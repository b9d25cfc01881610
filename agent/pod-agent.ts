import { systemClock as clock, leadOf } from "../base/clock.ts";
import { asMimirError, type MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { whenAborted } from "../base/signals.ts";
import type { CacheEntry } from "../engine/cache/cache-entry.ts";
import type { FileHealth, HealthDetails } from "../engine/health.ts";
import { endsWithLogin } from "../engine/state/ended-leases.ts";
import { type ApiProxySettings, actionsOf, type Plan } from "../plan/plan.ts";
import { RESTART_EXIT_CODE } from "../plan/runtime-volume.ts";
import { NotifiedFile } from "./actions/notified-file.ts";
import { Notifier } from "./actions/notifier.ts";
import { podActions } from "./actions/pod-actions.ts";
import { cancelRestarts } from "./actions/restart.ts";
import type { Arguments } from "./arguments.ts";
import { type AgentComponents, assemble } from "./components.ts";
import { serveMetrics } from "./metrics.ts";
import { PodMarkers } from "./pod-markers.ts";
import { ProbeReport } from "./probe-report.ts";
import { statusWriter } from "./status.ts";
import { writeTerminationMessage } from "./termination-message.ts";
import { unrenewedCredentials } from "./unrenewed.ts";

// How long actions wait for all revoked credentials to be replaced together. A healthy store needs a fraction of it.
const REPLACEMENT_WAIT = 2000;

/** Aborts on termination, or when the agent ends itself. The abort's reason is the exit code. */
function exitControllerFor(terminated: AbortSignal): AbortController {
  const ending = new AbortController();
  void whenAborted(terminated).then(() => ending.abort(0));
  return ending;
}

type HealthReport = [files: FileHealth[], details: HealthDetails];

/** Adds a failing file that the engine does not know of. */
function withFailure([files, details]: HealthReport, file: string, error: MimirError): HealthReport {
  const failing = { file, error: { code: error.code, message: error.message } };
  return [[...files, failing], { ...details, errors: new Map(details.errors).set(file, error) }];
}

/** The engine as it runs in a pod: it logs in as the service account, hands its state on, and revokes at the end. */
export class PodAgent {
  readonly #plan: Plan;
  readonly #args: Arguments;
  readonly #log: Log;
  readonly #markers: PodMarkers;
  /** Why the agent does not follow its ConfigMap as that is now, if it does not. */
  readonly #ignoredEdit: MimirError | undefined;
  /** Each stops something that serves the app. They are awaited before revocation, so that a service can drain. */
  readonly #services: (() => void | Promise<void>)[] = [];
  /** Set once `run` has loaded what the plan needs. */
  #components!: AgentComponents;
  #refreshAsked = false;

  constructor(plan: Plan, args: Arguments, log: Log, ignoredEdit?: MimirError) {
    this.#plan = plan;
    this.#args = args;
    this.#log = log;
    this.#ignoredEdit = ignoredEdit;
    this.#markers = new PodMarkers(args["state-dir"], args.once ? "init" : plan.mode);
  }

  refreshNow(): void {
    this.#log.info({}, "refreshing now");
    this.#refreshAsked = true;
    this.#components?.engine.refreshNow();
  }

  /** Gives the exit code. */
  async run(stop: AbortSignal): Promise<number> {
    const { once } = this.#args;
    let revoke = this.#args["revoke-on-failure"] === true;
    const appStartsAnew = this.#markers.clearLeftOvers();
    this.#components = await assemble(this.#plan, this.#args, this.#log);
    try {
      if (this.#plan.apiProxy && !once) await this.#serveApi(this.#plan.apiProxy);
      // The webhook cannot tell whether a configuration has a listener, so the app of every such pod waits for this.
      else if (this.#plan.agentConfig && !once) this.#markers.markListening();
      const started = await this.#start(appStartsAnew, stop);
      if (once) {
        // An init container is stopped only when its pod or its sandbox ends, and no app is running then.
        revoke = stop.aborted;
        return Number(revoke);
      }
      const exitCode = started ? await this.#keepCurrent(stop) : 1;
      if (exitCode === RESTART_EXIT_CODE) this.#markers.expectAppToStart();
      revoke = exitCode !== RESTART_EXIT_CODE && this.#revokesAtEnd();
      return exitCode;
    } finally {
      for (const stopService of this.#services) await stopService();
      this.#components.engine.close();
      if (revoke) await this.#revoke();
      this.#markers.markStopped();
      this.#components.transport.close();
    }
  }

  /** Resumes and, if the app is waiting for its files, checks its secrets and renders. False if it was stopped first. */
  async #start(appStartsAnew: boolean, stop: AbortSignal): Promise<boolean> {
    const { engine, login, publisher, saved } = this.#components;
    const anew = appStartsAnew || publisher.current === undefined;
    const first = anew || this.#markers.holdsAppBack;
    if (anew) this.#forgetOwedActions();
    await engine.resume(saved, { verify: first });
    if (this.#refreshAsked) engine.refreshNow();
    if (anew) this.#withdrawFiles(({ endsAt }) => endsAt <= clock.now());
    // A token in a file has no lease to be checked, and the pod may make no request that would show it dead.
    if (first && this.#plan.tokenFiles) await Promise.race([login.verify(), whenAborted(stop)]);
    if (first && !(await this.#renderFirst(stop))) return false;
    if (!first) await this.#replaceRevoked(stop);
    if (this.#plan.actAtStart) await this.#actAtStart(first, stop);
    this.#markers.markStarted();
    if (this.#plan.mode === "init") this.#warnOfUnrenewed();
    return true;
  }

  /** In the background mode the app runs meanwhile, and its pod is ready, so only an Event tells what it lacks. */
  async #renderFirst(stop: AbortSignal): Promise<boolean> {
    const { engine } = this.#components;
    if (this.#plan.mode !== "background") return engine.renderFirst(stop);
    const report = new ProbeReport(this.#args["state-dir"]);
    const rendered = await engine.renderFirst(stop, { onHealth: (files, details) => report.update(files, details) });
    // Commands may run for long before the next report.
    this.#markers.withdrawReports();
    return rendered;
  }

  /** The last agent may have revoked what the running app uses. That is replaced before any action runs. */
  async #replaceRevoked(stop: AbortSignal): Promise<void> {
    if (!this.#markers.replacesStoppedAgent) return;
    // One broken or slow secret must not leave the others dead: `keepCurrent` reports it, and publishes the rest.
    const waiting = exitControllerFor(stop);
    const timer = setTimeout(() => waiting.abort(), REPLACEMENT_WAIT);
    await this.#components.engine.renderFirst(waiting.signal).catch(() => {});
    clearTimeout(timer);
  }

  /** An app that is about to start reads the files by itself. Commands that prepare the files for it stay owed. */
  #forgetOwedActions(): void {
    if (!this.#plan.actAtStart) new NotifiedFile(this.#args["state-dir"]).clear();
    cancelRestarts(this.#plan, this.#args["support-dir"]);
  }

  /** In the background mode nothing holds the app back, and it waits for its files to appear. So dead ones must go. */
  #withdrawFiles(isDead: (entry: CacheEntry) => boolean): void {
    if (this.#plan.mode !== "background") return;
    const { engine, publisher } = this.#components;
    const dead = [...engine.cache.entries.values()].filter(isDead);
    const renderings = engine.published.filter(({ inputs }) => dead.some(({ key }) => inputs.has(key)));
    try {
      publisher.withdraw?.(renderings.flatMap(({ files }) => [...files.keys()]));
    } catch (error) {
      logError(this.#log, asMimirError(error, "publish"), "warn");
    }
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
    this.#markers.markListening();
  }

  async #keepCurrent(terminated: AbortSignal): Promise<number> {
    const { metricsPort } = this.#plan;
    const ending = exitControllerFor(terminated);
    const writeStatus = statusWriter(this.#args["state-dir"]);
    const probeReport = new ProbeReport(this.#args["state-dir"]);
    let health: FileHealth[] = [];
    if (metricsPort) this.#services.push(serveMetrics(metricsPort, () => health, this.#log));
    const onHealth = (...report: HealthReport): void => {
      const [files, details] = this.#ignoredEdit ? withFailure(report, "config.hcl", this.#ignoredEdit) : report;
      health = files;
      probeReport.update(files, details);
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
      appMountsOwnFolder: args["own-folder"] === true,
      runtimeFolder: args["support-dir"],
      stop: ending.signal,
      podIsEnding: () => this.#markers.podIsEnding,
      restartPod: () => ending.abort(RESTART_EXIT_CODE),
    });
    return new Notifier({ plan, perform, record: new NotifiedFile(args["state-dir"]), clock, log: this.#log });
  }

  /**
   * The kubelet runs the preStop hook, waits for the app to end, and then sends SIGTERM. A SIGTERM without the hook is
   * somebody's `kill`, and the app still needs its leases. Where there is no kubelet, nothing would restart the agent.
   */
  #revokesAtEnd(): boolean {
    if (this.#plan.keepTokens) return false;
    return this.#markers.podIsEnding || process.env.KUBERNETES_SERVICE_HOST === undefined;
  }

  /** The first to end also goes into the pod's status, where it outlasts the log and `mimir doctor` finds it. */
  #warnOfUnrenewed(): void {
    const credentials = unrenewedCredentials(this.#components.engine.cache.entries.values(), this.#plan, leadOf(clock));
    for (const { warning, ...fields } of credentials)
      this.#log.warn({ code: warning.code, ...fields }, warning.message);
    const [first, path] = [credentials[0], this.#args["termination-log"]];
    if (first && path) writeTerminationMessage(path, first.warning.message);
  }

  /** The pod may go on in a new sandbox. What that needs to know is saved first, in case this process is killed. */
  async #revoke(): Promise<void> {
    const { cache } = this.#components.engine;
    this.#markers.holdAppBack();
    this.#components.recordRevocation();
    this.#withdrawFiles(({ cached }) => cached !== undefined && endsWithLogin(cached.refreshPolicy));
    await Promise.all([...cache.sources].map(([name, source]) => source.revoke?.(cache.credentialsOf(name))));
  }
}
