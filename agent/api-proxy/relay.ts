import type { IncomingHttpHeaders } from "node:http";
import type { Clock } from "../../base/clock.ts";
import { objectAt, parseJson, stringifyJson } from "../../base/json.ts";
import type { Log } from "../../base/log.ts";
import type { ApiProxySettings, StoreSettings } from "../../plan/plan.ts";
import { SourceError } from "../../sources/source-error.ts";
import type { VaultClient } from "../../sources/vault/client.ts";
import type { ServiceAccountLogin } from "../../sources/vault/service-account-login.ts";
import { LeaseCache } from "./lease-cache.ts";

export interface Request {
  method: string;
  /** From `/v1/` on, with its query. */
  path: string;
  /** By lower-case name. */
  headers: Record<string, string>;
  body: string;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
}

export interface RelayOptions {
  settings: ApiProxySettings;
  store: StoreSettings;
  client: VaultClient;
  session: ServiceAccountLogin;
  /** A request has replaced the agent's token, or found it dead. */
  onLogin(): void;
  clock: Clock;
  log: Log;
}

const TOKEN = "x-vault-token";

// That of Vault's own clients.
const TIMEOUT = 60_000;

const DENIED = new SourceError("denied", { code: "MIMIR_DENIED", place: "API proxy", reason: "", remedy: "" });

/** Sends the app's requests to the store, with the agent's token where the plan says so. */
export class Relay {
  readonly #options: RelayOptions;
  readonly #cache: LeaseCache;

  constructor(options: RelayOptions) {
    const { session, clock, log } = options;
    const isAgents = (token: string): boolean => session.saved.current?.value === token;
    this.#options = options;
    this.#cache = new LeaseCache({ send: (request) => this.#forward(request), isAgents, clock, log });
  }

  send({ headers: { authorization, ...headers }, ...rest }: Request): Promise<Reply> {
    const { lendToken } = this.#options.settings;
    const own = headers[TOKEN] || /^Bearer (.+)$/.exec(authorization ?? "")?.[1];
    const request = { ...rest, headers: { ...headers, ...(authorization && !own && { authorization }) } };
    if (lendToken === "always" || (lendToken === "if-absent" && !own)) return this.#sendAsAgent(request);
    return this.#cache.send(own ? withToken(request, own) : request);
  }

  forget(): void {
    this.#cache.clear();
  }

  async #sendAsAgent(request: Request): Promise<Reply> {
    const { session, onLogin } = this.#options;
    const before = session.saved;
    let reply: Reply | undefined;
    try {
      await session.use(async ({ value }) => {
        reply = concealing(value, await this.#cache.send(withToken(request, value)));
        // The session then tells a policy's refusal from a dead token, and tries again after the latter.
        if (reply.status === 403) throw DENIED;
      });
    } catch (error) {
      if (error !== DENIED) throw error;
    } finally {
      if (session.saved !== before) onLogin();
    }
    return reply as Reply;
  }

  async #forward({ method, path, headers, body }: Request): Promise<Reply> {
    const { client, store } = this.#options;
    const length = body ? { "content-length": String(Buffer.byteLength(body)) } : undefined;
    const url = new URL(store.address + path);
    const reply = await client.exchange({ method, url, headers: { ...headers, ...length }, body, timeout: TIMEOUT });
    return { ...reply, bytes: reply.bytes ?? Buffer.from(reply.body) };
  }
}

const withToken = (request: Request, token: string): Request => ({
  ...request,
  headers: { ...request.headers, [TOKEN]: token },
});

/** The token is lent and not given: `lookup-self` and `renew-self` would show it. */
function concealing(token: string, reply: Reply): Reply {
  const json = reply.bytes.includes(token) ? parseJson(reply.bytes.toString()) : undefined;
  if (!(json instanceof Map)) return reply;
  const [data, auth] = [objectAt(json, "data"), objectAt(json, "auth")];
  if (data?.get("id") === token) for (const field of ["id", "accessor"]) data.delete(field);
  if (auth?.get("client_token") === token) for (const field of ["client_token", "accessor"]) auth.set(field, "");
  return { ...reply, bytes: Buffer.from(stringifyJson(json)) };
}
