import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Arguments } from "./arguments.ts";
import { systemClock as clock } from "./clock.ts";
import { Engine } from "./engine.ts";
import { FolderPublisher } from "./files/folder-publisher.ts";
import type { FileHealth } from "./health.ts";
import { serveMetrics } from "./metrics.ts";
import { TemplateFolder } from "./outputs/template-folder.ts";
import type { Plan } from "./plan.ts";
import { POD_ENDING_FILE } from "./pod-layout.ts";
import { LoginSession } from "./secrets/login-session.ts";
import { revokeAll } from "./secrets/revoke.ts";
import { type State, StateFile } from "./state/state-file.ts";
import { statusWriter } from "./status.ts";
import { StoreClient } from "./store/client.ts";
import { labelOf } from "./store/request.ts";
import { VaultSecretStore } from "./store/secret-store.ts";
import { HttpTransport } from "./store/transport.ts";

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
  readonly #publisher: FolderPublisher;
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
    this.#publisher = new FolderPublisher(args["secrets-dir"]);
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

  /** False if it was stopped before the first render. */
  async run(stop: AbortSignal): Promise<boolean> {
    let lastExit = false;
    try {
      rmSync(this.#endingFile(), { force: true });
      const first = this.#args.once === true || this.#publisher.current === undefined;
      await this.#engine.resume(this.#saved, { verify: first });
      lastExit = this.#args["revoke-on-failure"] === true;
      const rendered = !first || (await this.#engine.renderFirst(stop));
      if (rendered && !this.#args.once) await this.#keepCurrent(stop);
      if (rendered && this.#plan.mode === "init") this.#warnOfUnrenewed();
      // Before the first render no app is running.
      lastExit = this.#args.once ? !rendered : this.#podIsEnding();
      return rendered;
    } finally {
      this.#engine.close();
      if (lastExit && this.#plan.mode !== "init") await this.#revoke();
      this.#transport.close();
    }
  }

  async #keepCurrent(stop: AbortSignal): Promise<void> {
    const { metricsPort } = this.#plan;
    const writeStatus = statusWriter(this.#args["state-dir"]);
    let health: FileHealth[] = [];
    const stopMetrics = metricsPort ? serveMetrics(metricsPort, () => health, this.#log) : undefined;
    const onHealth = (files: FileHealth[]): void => {
      health = files;
      writeStatus(files);
    };
    this.#log.info({ resumed: this.#saved !== undefined }, "keeping the files current");
    await this.#engine.keepCurrent(stop, { onHealth }).finally(stopMetrics);
  }

  #endingFile(): string {
    return join(this.#args["state-dir"], POD_ENDING_FILE);
  }

  /**
   * The kubelet runs the preStop hook, waits for the app to end, and then sends SIGTERM. A SIGTERM without the hook is
   * somebody's `kill`, and the app still needs its leases. Where there is no kubelet, nothing would restart the agent.
   */
  #podIsEnding(): boolean {
    return existsSync(this.#endingFile()) || process.env.KUBERNETES_SERVICE_HOST === undefined;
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
