import { posix } from "node:path";

export const SERVICE_ACCOUNT_PATH = "/var/run/secrets/kubernetes.io/serviceaccount";

export const normalised = (path: string): string =>
  path[0] === "/" && !/\/([/.]|$)/.test(path) ? path : posix.resolve("/", path);

export const sameFolder = (a: string, b: string): boolean => normalised(a) === normalised(b);

const AGENTS_OWN_PATHS =
  /^\/(|etc|opt|usr|usr\/local|var|var\/run|(bin|dev|lib|lib64|proc|sys|usr\/lib|usr\/local\/bin|opt\/mimir|var\/run\/mimir)(\/.*)?)$/;

/** Whether a mount at `path` in the agent's container would cover its program or its state. */
export const hidesAgent = (path: string): boolean => AGENTS_OWN_PATHS.test(normalised(path));
