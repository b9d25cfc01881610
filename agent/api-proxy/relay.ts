import type { ApiProxySettings } from "../../plan/plan.ts";
import { SourceError } from "../../sources/source-error.ts";
import { concealing, refusalToWrap } from "./concealment.ts";
import { forward } from "./forward.ts";
import { LeaseCache, type LeaseCacheOptions } from "./lease-cache.ts";
import { discard, type Reply, type Request, TOKEN, tokenOf } from "./messages.ts";

export interface RelayOptions extends LeaseCacheOptions {
  settings: ApiProxySettings;
}

const DENIED = new SourceError("denied", { code: "MIMIR_DENIED", place: "API proxy", reason: "", remedy: "" });

/** Sends the app's requests to the store, with the agent's token where the plan says so. */
export class Relay {
  readonly #options: RelayOptions;
  readonly #cache: LeaseCache;

  constructor(options: RelayOptions) {
    this.#options = options;
    this.#cache = new LeaseCache((request) => forward(options.client, request), options);
  }

  async send(request: Request): Promise<Reply> {
    const { lendToken } = this.#options.settings;
    const lends = lendToken === "always" || (lendToken === "if-absent" && !tokenOf(request));
    return lends ? (refusalToWrap(request) ?? this.#sendAsAgent(request)) : this.#pass(request);
  }

  forget(): void {
    this.#cache.clear();
  }

  #pass(request: Request): Promise<Reply> {
    const { settings, client } = this.#options;
    return settings.uncached ? forward(client, request) : this.#cache.send(request);
  }

  async #sendAsAgent(request: Request): Promise<Reply> {
    let reply: Reply | undefined;
    try {
      await this.#options.login.use(async ({ value }) => {
        // A streamed body is used up. The app gets the refusal, and its next try has the new token.
        if (reply && !Buffer.isBuffer(request.body)) return;
        if (reply) discard(reply);
        reply = concealing(value, request, await this.#pass(withToken(request, value)));
        // Throwing has the login check whether its token has died, and if so log in and send the request again.
        if (reply.status === 403) throw DENIED;
      });
    } catch (error) {
      if (error === DENIED) return reply as Reply;
      if (reply) discard(reply);
      throw error;
    }
    return reply as Reply;
  }
}

/** Vault prefers this header to a bearer token, so one that the app sent can stay. */
const withToken = (request: Request, token: string): Request => ({
  ...request,
  headers: { ...request.headers, [TOKEN]: [token] },
});
