import { compareUtf8 } from "../../base/text.ts";
import type { SecretRequest } from "../../templates/host.ts";
import { parseStorePath } from "../paths.ts";

export interface StoreRequest {
  kind: SecretRequest["kind"];
  path: string;
  /** A read's query or a write's data. They may be secret. */
  args: [name: string, value: string][];
}

export const looksLikeIssue = (path: string): boolean => /\/issue\/[^/]+$/.test(path);

export function storeRequestOf({ kind, path: typed, data = {} }: SecretRequest): StoreRequest {
  const { path, query } = parseStorePath(typed, "secret");
  return { kind, path, args: [...query, ...Object.entries(data)].sort(([a], [b]) => compareUtf8(a, b)) };
}

/** Requests with one key share one reply. A certificate is one, whether `secrets` or a template asks for it. */
export function keyOf({ kind, path, args }: StoreRequest): string {
  return JSON.stringify([kind === "read" && looksLikeIssue(path) ? "write" : kind, path, args]);
}
