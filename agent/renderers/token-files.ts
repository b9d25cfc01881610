import type { Renderer } from "../../engine/render/renderer.ts";
import { type Plan, TOKEN_MODE } from "../../plan/plan.ts";
import { readAll } from "./listed-secrets.ts";

/** No Vault has this path. In a pod with token files, the Vault source answers it with the agent's own token. */
export const OWN_TOKEN_PATH = "auth/token/agent";

export function tokenRenderers({ tokenFiles = [], files }: Plan): Renderer[] {
  const modeOf = (path: string): number => files.find((file) => file.path === path)?.perms ?? TOKEN_MODE;
  return tokenFiles.map((path) => ({
    id: modeOf(path) === TOKEN_MODE ? `token:${path}` : `token-${modeOf(path)}:${path}`,
    path,
    interval: Infinity,
    render(host) {
      const [read] = readAll([{ path: OWN_TOKEN_PATH }], host) ?? [];
      return read && new Map([[path, { bytes: Buffer.from(read.values.get("token") as string), mode: modeOf(path) }]]);
    },
  }));
}
