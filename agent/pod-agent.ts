import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { whenAborted } from "../base/signals.ts";
import { Notifier } from "./actions/notifier.ts";
import { podActions } from "./actions/pod-actions.ts";
import type { Arguments } from "./arguments.ts";
import { systemClock as clock } from "./clock.ts";
import { Engine } from "./engine.ts";
import type { Publisher } from "./files/file-set.ts";
import { FolderPublisher } from "./files/folder-publisher.ts";
import type { FileHealth } from "./health.ts";
import { serveMetrics } from "./metrics.ts";
import { TemplateFolder } from "./outputs/template-folder.ts";
import { actionsOf, type Plan, usesSupport } from "./plan.ts";
import { POD_ENDING_FILE, RENDERED_FILE } from "./pod-layout.ts";
import { LoginSession } from "./secrets/login-session.ts";
import { revokeAll } from "./secrets/revoke.ts";
import { NotifiedFile } from "./state/notified-file.ts";
import { type State, StateFile } from "./state/state-file.ts";
import { statusWriter } from "./status.ts";
import { StoreClient } from "./store/client.ts";
import { labelOf } from "./store/request.ts";
import { VaultSecretStore } from "./store/secret-store.ts";
import { HttpTransport } from "./store/transport.ts";
import { RESTART_EXIT_CODE } from "./support/layout.ts";
import { SupportPublisher } from "./support/support-publisher.ts";

/** The engine as it runs in a pod: it logs in as the service account, hands its state on, and revokes at the end. */
export class PodAgent {
  readonly #plan: Plan;
  readonly #args: Arguments;
  readonly #log: Log;
  readonly #transport: HttpTransport;
  readonly #client: StoreClient;
  readonly #state: StateFile;
  readonly #saved: State | undefined;
  readonly #session: LoginSession;
  readonly #publisher: Publisher;
  readonly #engine: Engine;

  constructor(plan: Plan, args: Arguments, log: Log) {
    this.#plan = plan;
    this.#args = args;
    this.#log = log;
    this.#transport = new HttpTransport(plan.store.caCert, process.env);
    this.#client = new StoreClient(plan.store, this.#transport, plan.mesh);
    this.#state = new StateFile(args["state-dir"], plan, log);
    this.#saved = this.#state.load();
    this.#session = new LoginSession({
      client: this.#client,
      auth: plan.auth,
      serviceAccountToken: () => readServiceAccountToken(args["token-file"]),
      saved: this.#saved?.session,
      renewal: plan.renewal,
      clock,
      log,
    });
    const secrets = new FolderPublisher(args["secrets-dir"]);
    this.#publisher = usesSupport(plan) ? new SupportPublisher(secrets, args["support-dir"], plan) : secrets;
    this.#engine = new Engine({
      plan,
      store: new VaultSecretStore(this.#client, plan.store.kvMounts),
      session: this.#session,
      publisher: this.#publisher,
      state: this.#state,
      templates: args["templates-dir"] === undefined ? undefined : new TemplateFolder(args["templates-dir"], plan),
      env: process.env,
      clock,
      log,
    });
  }

  refreshNow(): void {
    this.#log.info({}, "refreshing now");
    this.#engine.refreshNow();
  }

  /** Gives the exit code. */
  async run(stop: AbortSignal): Promise<number> {
    const { once } = this.#args;
    let lastExit = this.#args["revoke-on-failure"] === true;
    try {
      rmSync(this.#stateFile(POD_ENDING_FILE), { force: true });
      const started = await this.#start(stop);
      const exitCode = started && !once ? await this.#keepCurrent(stop) : Number(!started);
      // An init container is stopped only when its pod is deleted, and no app has run then.
      lastExit = once ? !started : exitCode !== RESTART_EXIT_CODE && this.#podIsEnding();
      return exitCode;
    } finally {
      this.#engine.close();
      if (lastExit && this.#plan.mode !== "init") await this.#revoke();
      this.#transport.close();
    }
  }

  /** Resumes and, if the app is still waiting for its files, renders. False if it was stopped before that. */
  async #start(stop: AbortSignal): Promise<boolean> {
    const { mode } = this.#plan;
    const holdsAppBack = mode === "single" && !existsSync(this.#stateFile(RENDERED_FILE));
    const first = this.#args.once === true || holdsAppBack || this.#publisher.current === undefined;
    await this.#engine.resume(this.#saved, { verify: first });
    if (!first) return true;
    if (!(await this.#engine.renderFirst(stop))) return false;
    new NotifiedFile(this.#args["state-dir"]).clear();
    if (holdsAppBack) writeFileSync(this.#stateFile(RENDERED_FILE), "");
    if (mode === "init") this.#warnOfUnrenewed();
    return true;
  }

  async #keepCurrent(terminated: AbortSignal): Promise<number> {
    const { metricsPort } = this.#plan;
    const ending = new AbortController();
    void whenAborted(terminated).then(() => ending.abort(0));
    const writeStatus = statusWriter(this.#args["state-dir"]);
    let health: FileHealth[] = [];
    const stopMetrics = metricsPort ? serveMetrics(metricsPort, () => health, this.#log) : undefined;
    const onHealth = (files: FileHealth[]): void => {
      health = files;
      writeStatus(files);
    };
    this.#log.info({ resumed: this.#saved !== undefined }, "keeping the files current");
    await this.#engine.keepCurrent(ending.signal, { onHealth, notifier: this.#notifier(ending) }).finally(stopMetrics);
    return ending.signal.reason;
  }

  #notifier(ending: AbortController): Notifier | undefined {
    const [plan, args] = [this.#plan, this.#args];
    if (actionsOf(plan).length === 0) return undefined;
    const perform = podActions({
      plan,
      secretsFolder: args["secrets-dir"],
      supportFolder: args["support-dir"],
      stop: ending.signal,
      restartPod: () => {
        // An app that is draining must not be cut short.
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
  #podIsEnding(): boolean {
    return existsSync(this.#stateFile(POD_ENDING_FILE)) || process.env.KUBERNETES_SERVICE_HOST === undefined;
  }

  #warnOfUnrenewed(): void {
    for (const { request, endsAt } of this.#engine.keeper.holdings.values()) {
      if (endsAt === Infinity) continue;
      const fields = { path: labelOf(request), expires: new Date(endsAt).toISOString() };
      this.#log.warn(
        fields,
        "In init mode nothing renews this credential. Use the sidecar mode if the app outlives it.",
      );
    }
  }

  async #revoke(): Promise<void> {
    const upkeeps = [...this.#engine.keeper.holdings.values()].map(({ held }) => held?.upkeep);
    const leaseIds = upkeeps.flatMap((upkeep) => (upkeep?.kind === "credential" && upkeep.leaseId) || []);
    await revokeAll(await this.#session.liveTokens(), leaseIds, { client: this.#client, clock, log: this.#log });
  }
}

function readServiceAccountToken(place: string): string {
  let problem = "it is empty";
  try {
    const token = readFileSync(place, "utf8").trim();
    if (token !== "") return token;
  } catch (error) {
    problem = systemCode(error) ?? "unknown cause";
  }
  throw new MimirError({
    code: "MIMIR_TOKEN_MISSING",
    place,
    reason: `The service account's token cannot be read (${problem}).`,
    remedy: "Check that nothing has removed the mimir-token volume, or changed the agent's user.",
  });
}
