import type { JsonObject } from "../../base/json.ts";
import { TOKEN_MODE } from "../../plan/plan.ts";
import { OWN_TOKEN } from "../../sources/request.ts";
import { type SecretStore, secretOf } from "../../sources/vault/secret-reader.ts";
import { type Renderer, readAll } from "./listed-secrets.ts";

export function tokenRecipes(paths: string[]): Renderer[] {
  return paths.map((path) => ({
    id: `token:${path}`,
    path,
    interval: Infinity,
    render(host) {
      const [read] = readAll([{ path: OWN_TOKEN }], host) ?? [];
      return read && new Map([[path, { bytes: Buffer.from(read.values.get("token") as string), mode: TOKEN_MODE }]]);
    },
  }));
}

/**
 * Gives the agent's token as a secret. With `auth` in its reply it counts as a credential that ends with the token,
 * so it is replaced at each login, in the same swap as the leases.
 */
export function withOwnToken(store: SecretStore): SecretStore {
  return {
    async fetch(request, call) {
      if (request.path !== OWN_TOKEN) return store.fetch(request, call);
      const reply: JsonObject = new Map([
        ["data", new Map([["token", call.token]])],
        ["auth", new Map()],
      ]);
      return { secret: secretOf(reply, false), wrote: false };
    },
    renewLease: (...args) => store.renewLease(...args),
    checkLease: (...args) => store.checkLease(...args),
  };
}
