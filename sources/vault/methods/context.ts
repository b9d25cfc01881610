import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import type { TlsFiles } from "../../http/tls-files.ts";
import type { AuthMethod } from "../auth-method.ts";
import type { VaultClient } from "../client.ts";
import type { AuthSettings, VaultSettings } from "../settings.ts";

/** What the auth methods need besides their own settings. */
export interface MethodContext {
  client: VaultClient;
  auth: AuthSettings;
  /** What `client` was made from. */
  store: VaultSettings & { caCert?: string; tls?: TlsFiles };
  /** Keeps one JSON object for the processes that come after this one, where the app cannot read it. */
  memory: { load(): object | undefined; save(content: object): void };
  /** A cloud's method takes the variables that hold its credentials out of this. */
  env: NodeJS.ProcessEnv;
  allowMetadata: boolean;
  clock: Clock;
  log: Log;
}

export interface OpenedMethod extends AuthMethod {
  /** The files that hold its credentials, which no template may read. */
  credentialFiles(): string[];
}
