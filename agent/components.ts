import { readFileSync } from "node:fs";
import { systemClock as clock } from "../base/clock.ts";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Engine } from "../engine/engine.ts";
import type { Publisher } from "../engine/files/file-set.ts";
import { withLeasesEnded } from "../engine/state/ended-leases.ts";
import { type StoredState, storedLoginOf } from "../engine/state/stored-state.ts";
import { type Plan, usesRuntimeVolume } from "../plan/plan.ts";
import { asDefault, DEFAULT_SOURCE } from "../sources/source.ts";
import type { HttpTransport, TokenLogin, VaultClient } from "../sources/vault/index.ts";
import type { Arguments } from "./arguments.ts";
import { mindingMemory } from "./memory-sizing.ts";
import { engineFor } from "./plan-engine.ts";
import { RuntimeVolumePublisher } from "./publishers/runtime-volume-publisher.ts";
import { openSecretsVolume } from "./publishers/secrets-volume.ts";
import { TemplateFolder } from "./renderers/template-folder.ts";
import { OWN_TOKEN_PATH } from "./renderers/token-files.ts";
import { StateFile } from "./state-file.ts";

export interface AgentComponents {
  transport: HttpTransport;
  client: VaultClient;
  login: TokenLogin;
  /** What an earlier process left. */
  saved: StoredState | undefined;
  publisher: Publisher;
  engine: Engine;
  /** Saves that the tokens and their leases are being revoked, so that no later process uses them. */
  recordRevocation(): void;
}

/** Wires the engine to a pod's volumes and identity. Code that few plans need is loaded only for those. */
export async function assemble(plan: Plan, args: Arguments, log: Log): Promise<AgentComponents> {
  const { store, auth, renewal, mesh } = plan;
  const vault = await import("../sources/vault/index.ts");
  const transport = await transportTo(store);
  const unreachableHint =
    mesh && `${mesh} may redirect traffic before its proxy runs: try mimir.norncorp.com/mesh-bypass.`;
  const client = new vault.VaultClient({ ...store, unreachableHint }, transport);
  const state = new StateFile(args["state-dir"], plan, log);
  const saved = state.load();
  const agent = { plan, client, stateFolder: args["state-dir"], clock, log };
  const own = auth.method && (await (await import("./login-method.ts")).openLogin(auth.method, agent));
  const method = own?.method ?? vault.jwtMethod(client, auth, () => readServiceAccountToken(args["token-file"]));
  const stored = storedLoginOf(saved, DEFAULT_SOURCE);
  const login = new vault.TokenLogin({ client, auth, method, stored, renewal, clock, log });
  const ownTokenPath = plan.tokenFiles && OWN_TOKEN_PATH;
  const source = vault.vaultSource({ client, tokens: login, kvMounts: store.kvMounts, ownTokenPath, renewal, clock });
  const secrets = await secretsPublisher(plan, args);
  const publisher = usesRuntimeVolume(plan) ? new RuntimeVolumePublisher(secrets, args["support-dir"], plan) : secrets;
  const templates = args["templates-dir"] === undefined ? undefined : new TemplateFolder(args["templates-dir"], plan);
  const engine = engineFor(plan, {
    sources: asDefault(source),
    publisher,
    state: args.once ? state : mindingMemory(state, log),
    templates,
    env: process.env,
    placeOf: (folder) => placesOf(args)[[plan.mountPath, ...(plan.sharing?.folders ?? [])].indexOf(folder)],
    holdsCredential: own?.holdsCredential,
    clock,
    log,
  });
  const recordRevocation = (): void =>
    state.amend((last) => ({ ...withLeasesEnded(last, clock.now()), session: vault.retiredLogin(login.stored) }));
  return { transport, client, login, saved, publisher, engine, recordRevocation };
}

/** Where the plan's `mountPath` is mounted, and then each further folder. */
const placesOf = (args: Arguments): string[] => [args["secrets-dir"], ...(args["shared-dir"] ?? [])];

async function transportTo({ caCert, tls }: Plan["store"]): Promise<HttpTransport> {
  const vault = await import("../sources/vault/index.ts");
  if (!tls) return new vault.HttpTransport(caCert, process.env);
  const { tlsOptions, rotatedClientPair } = await import("../sources/http/tls-files.ts");
  return new vault.HttpTransport(caCert, process.env, tlsOptions(tls), {
    changedTls: (inUse) => rotatedClientPair(tls, inUse),
  });
}

async function secretsPublisher(plan: Plan, args: Arguments): Promise<Publisher> {
  if (!plan.sharing) return openSecretsVolume(args["secrets-dir"], args["own-folder"] === true, plan.mountPoints);
  const { SharedPublisher } = await import("./publishers/shared-publisher.ts");
  return new SharedPublisher(plan, placesOf(args), args["state-dir"]);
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
    remedy: "Check that its volume (usually mimir-token) is mounted in the agent, and open to the agent's user.",
  });
}
