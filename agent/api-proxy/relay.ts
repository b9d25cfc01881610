import { objectAt, parseJson, stringifyJson } from "../../base/json.ts";
import type { ApiProxySettings } from "../../plan/plan.ts";
import { SourceError } from "../../sources/source-error.ts";
import { LeaseCache, type LeaseCacheOptions } from "./lease-cache.ts";
import type { Reply, Request } from "./messages.ts";

export interface RelayOptions extends LeaseCacheOptions {
  settings: ApiProxySettings;
}

const TOKEN = "x-vault-token";

// The same as in Vault's own clients.
const TIMEOUT = 60_000;

const DENIED = new SourceError("denied", { code: "MIMIR_DENIED", place: "API proxy", reason: "", remedy: "" });

/** Sends the app's requests to the store, with the agent's token where the plan says so. */
export class Relay {
  readonly #options: RelayOptions;
  readonly #cache: LeaseCache;

  constructor(options: RelayOptions) {
    this.#options = options;
    this.#cache = new LeaseCache((request) => this.#forward(request), options);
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
    let reply: Reply | undefined;
    try {
      await this.#options.login.use(async ({ value }) => {
        reply = concealing(value, await this.#cache.send(withToken(request, value)));
        // Throwing has the login check whether its token has died, and if so log in and send the request again.
        if (reply.status === 403) throw DENIED;
      });
    } catch (error) {
      if (error !== DENIED) throw error;
    }
    return reply as Reply;
  }

  async #forward({ method, path, headers, body }: Request): Promise<Reply> {
    const { client } = this.#options;
    const length = body ? { "content-length": String(Buffer.byteLength(body)) } : undefined;
    const url = new URL(client.address + path);
    const reply = await client.exchange({ method, url, headers: { ...headers, ...length }, body, timeout: TIMEOUT });
    return { ...reply, bytes: reply.bytes ?? Buffer.from(reply.body) };
  }
}

const withToken = (request: Request, token: string): Request => ({
  ...request,
  headers: { ...request.headers, [TOKEN]: token },
});

/** Removes the agent's token from the replies of `lookup-self` and `renew-self`: the app may use it, but not have it. */
function concealing(token: string, reply: Reply): Reply {
  const json = reply.bytes.includes(token) ? parseJson(reply.bytes.toString()) : undefined;
  if (!(json instanceof Map)) return reply;
  const [data, auth] = [objectAt(json, "data"), objectAt(json, "auth")];
  if (data?.get("id") === token) for (const field of ["id", "accessor"]) data.delete(field);
  if (auth?.get("client_token") === token) for (const field of ["client_token", "accessor"]) auth.set(field, "");
  return { ...reply, bytes: Buffer.from(stringifyJson(json)) };
}
