import { readFileSync } from "node:fs";
import { systemClock as clock } from "../base/clock.ts";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { Engine } from "../engine/engine.ts";
import type { Publisher } from "../engine/files/file-set.ts";
import { FolderPublisher } from "../engine/files/folder-publisher.ts";
import { type Plan, usesRuntimeVolume } from "../plan/plan.ts";
import { HttpTransport } from "../sources/http/transport.ts";
import { VaultClient } from "../sources/vault/client.ts";
import { VaultSecretStore } from "../sources/vault/secret-reader.ts";
import { ServiceAccountLogin } from "../sources/vault/service-account-login.ts";
import type { Arguments } from "./arguments.ts";
import { RuntimeVolumePublisher } from "./publishers/runtime-volume-publisher.ts";
import { TemplateFolder } from "./renderers/template-folder.ts";
import { type State, StateFile } from "./state-file.ts";

export interface AgentComponents {
  transport: HttpTransport;
  client: VaultClient;
  saved: State | undefined;
  session: ServiceAccountLogin;
  publisher: Publisher;
  engine: Engine;
}

/** Wires the engine to a pod's volumes and identity. What few plans need is loaded only for them. */
export async function assemble(plan: Plan, args: Arguments, log: Log): Promise<AgentComponents> {
  const tls = plan.store.tls && (await import("../sources/http/tls-files.ts")).tlsOptions(plan.store.tls);
  const transport = new HttpTransport(plan.store.caCert, process.env, tls);
  const client = new VaultClient(plan.store, transport, plan.mesh);
  const state = new StateFile(args["state-dir"], plan, log);
  const saved = state.load();
  const session = new ServiceAccountLogin({
    client,
    auth: plan.auth,
    serviceAccountToken: () => readServiceAccountToken(args["token-file"]),
    saved: saved?.session,
    renewal: plan.renewal,
    clock,
    log,
  });
  const secrets = await secretsPublisher(plan, args);
  const publisher = usesRuntimeVolume(plan) ? new RuntimeVolumePublisher(secrets, args["support-dir"], plan) : secrets;
  const store = new VaultSecretStore(client, plan.store.kvMounts);
  const engine = new Engine({
    plan,
    store: plan.tokenFiles ? (await import("./renderers/token-files.ts")).withOwnToken(store) : store,
    session,
    publisher,
    state,
    templates: args["templates-dir"] === undefined ? undefined : new TemplateFolder(args["templates-dir"], plan),
    env: process.env,
    clock,
    log,
  });
  return { transport, client, saved, session, publisher, engine };
}

async function secretsPublisher(plan: Plan, args: Arguments): Promise<Publisher> {
  if (!plan.sharing) return new FolderPublisher(args["secrets-dir"]);
  const { SharedPublisher } = await import("./publishers/shared-publisher.ts");
  return new SharedPublisher(plan, [args["secrets-dir"], ...(args["shared-dir"] ?? [])], args["state-dir"]);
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
