import { type Fault, MimirError } from "../base/errors.ts";
import { parseStorePath } from "../base/paths.ts";
import { compareUtf8 } from "../base/text.ts";
import type { SecretRequest } from "../templates/host.ts";

export interface SourceRequest {
  kind: SecretRequest["kind"];
  path: string;
  /** A read's query or a write's data. They may be secret. */
  args: [name: string, value: string][];
  /** A template made the path from a secret's value, so it is never shown. */
  sensitivePath?: true;
}

/** No store has this path. Where the plan has token files, the agent answers it by itself. */
export const OWN_TOKEN = "auth/token/agent";

export const looksLikeIssue = (path: string): boolean => /\/issue\/[^/]+$/.test(path);

const HIDDEN_PATH = "a path computed from a secret";

export const labelOf = ({ path, sensitivePath }: SourceRequest): string => (sensitivePath ? HIDDEN_PATH : path);

/** Keeps only the code of an error that may repeat a sensitive path. */
export function withoutPath({ code }: MimirError): Fault {
  const remedy = "Check the value that it is built from, and the role's policy.";
  return { code, place: HIDDEN_PATH, reason: "It cannot be read.", remedy };
}

export function sourceRequestOf({ kind, path: typed, data = {}, sensitivePath }: SecretRequest): SourceRequest {
  try {
    const { path, query } = parseStorePath(typed, "secret");
    return {
      kind,
      path,
      args: [...query, ...Object.entries(data)].sort(([a], [b]) => compareUtf8(a, b)),
      sensitivePath,
    };
  } catch (error) {
    throw sensitivePath && error instanceof MimirError ? new MimirError(withoutPath(error)) : error;
  }
}

/** Requests with one key share one reply. A certificate is one, whether `secrets` or a template asks for it. */
export function keyOf({ kind, path, args }: SourceRequest): string {
  return JSON.stringify([kind === "read" && looksLikeIssue(path) ? "write" : kind, path, args]);
}
