import type { Volume } from "./pod.ts";

export const SERVICE_ACCOUNT_PATH = "/var/run/secrets/kubernetes.io/serviceaccount";

/** Absolute, with no empty name, `.` or `..` in it. It is several times faster than `posix.resolve`. */
export function normalised(path: string): string {
  if (path[0] === "/" && !/\/([/.]|$)/.test(path)) return path;
  const names: string[] = [];
  for (const name of path.split("/")) {
    if (name === "..") names.pop();
    else if (name !== "" && name !== ".") names.push(name);
  }
  return `/${names.join("/")}`;
}

/** The paths that a volume which the kubelet fills gives to its keys. */
export function itemPathsOf(volume: Volume): string[] {
  const paths: string[] = [];
  for (const { configMap, secret, downwardAPI } of [volume, ...(volume.projected?.sources ?? [])]) {
    for (const source of [configMap, secret, downwardAPI]) {
      for (const { path } of source?.items ?? []) paths.push(String(path));
    }
  }
  return paths;
}

export const sameFolder = (a: string, b: string): boolean => normalised(a) === normalised(b);

const AGENTS_OWN_PATHS =
  /^\/(|etc|opt|usr|usr\/local|var|var\/run|(bin|dev|lib|lib64|proc|sys|usr\/lib|usr\/local\/bin|opt\/mimir|var\/run\/mimir)(\/.*)?)$/;

/** Whether a mount at `path` in the agent's container would cover its program or its state. */
export const hidesAgent = (path: string): boolean => AGENTS_OWN_PATHS.test(normalised(path));
