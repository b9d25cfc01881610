import type { Renderer } from "../../engine/render/renderer.ts";
import { TOKEN_MODE } from "../../plan/plan.ts";
import { readAll } from "./listed-secrets.ts";

/** No Vault has this path. In a pod with token files, the Vault source answers it with the agent's own token. */
export const OWN_TOKEN_PATH = "auth/token/agent";

export function tokenRenderers(paths: string[]): Renderer[] {
  return paths.map((path) => ({
    id: `token:${path}`,
    path,
    interval: Infinity,
    render(host) {
      const [read] = readAll([{ path: OWN_TOKEN_PATH }], host) ?? [];
      return read && new Map([[path, { bytes: Buffer.from(read.values.get("token") as string), mode: TOKEN_MODE }]]);
    },
  }));
}
