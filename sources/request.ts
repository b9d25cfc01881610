import { type Fault, MimirError } from "../base/errors.ts";
import { parseSecretPath } from "../base/paths.ts";
import { compareUtf8 } from "../base/text.ts";
import { failedWith } from "./source-error.ts";

/** A request whose path has been checked and cleaned. */
export interface SourceRequest {
  /** Absent for the default source. */
  source?: string;
  kind: "read" | "write" | "list";
  path: string;
  /** The path before its percent-escapes were decoded. It is read if there is no secret to be had at `path`. */
  literalPath?: string;
  /** A read's query or a write's data, sorted by name. They may be secret. */
  args: [name: string, value: string][];
  /** A template made the path from a secret's value, so it is never shown. */
  sensitivePath?: true;
}

/** A request as a user wrote it: the path may have a query, stray slashes, and a source's name before it. */
export interface TypedRequest extends Pick<SourceRequest, "kind" | "path" | "sensitivePath"> {
  data?: Readonly<Record<string, string>>;
  /** The path is part of a URL, so `%20` in it stands for a space. */
  escaped?: true;
}

const HIDDEN_PATH = "a path computed from a secret";

/** What logs and errors call the request. */
export function labelOf({ source, path, sensitivePath }: SourceRequest): string {
  if (sensitivePath) return HIDDEN_PATH;
  return source === undefined ? path : `${source}:${path}`;
}

/** Keeps only the code of an error that may repeat a sensitive path. */
export function withoutPath({ code }: MimirError): Fault {
  const remedy = "Check the value that it is built from, and the role's policy.";
  return { code, place: HIDDEN_PATH, reason: "It cannot be read.", remedy };
}

export function sourceRequestOf(typed: TypedRequest, sources?: { has(name: string): boolean }): SourceRequest {
  const { kind, data = {}, sensitivePath } = typed;
  const prefix = typed.path.slice(0, Math.max(0, typed.path.indexOf(":")));
  const source = prefix !== "" && sources?.has(prefix) ? prefix : undefined;
  try {
    const text = typed.path.slice(source ? source.length + 1 : 0);
    const { path, literalPath, query } = parseSecretPath(text, "secret", typed.escaped);
    const args = [...query, ...Object.entries(data)].sort(([a], [b]) => compareUtf8(a, b));
    return { source, kind, path, literalPath, args, sensitivePath };
  } catch (error) {
    throw sensitivePath && error instanceof MimirError ? new MimirError(withoutPath(error)) : error;
  }
}

/** Which of a request's two paths names its secret: `path` or `literalPath`. */
export type Spelling = "decoded" | "literal";

/**
 * A secret's name may itself hold `%20`. If that one cannot be read either, the decoded path's error is given.
 * Once a spelling is `known`, the other is never tried: it would be another secret.
 */
export async function readEitherPath<Result extends object>(
  { literalPath, ...request }: SourceRequest,
  read: (request: SourceRequest) => Promise<Result>,
  known?: Spelling,
): Promise<Result & { spelling?: Spelling }> {
  if (literalPath === undefined) return read(request);
  const readAs = async (spelling: Spelling) => ({
    ...(await read(spelling === "literal" ? { ...request, path: literalPath } : request)),
    spelling,
  });
  try {
    return await readAs(known ?? "decoded");
  } catch (error) {
    if (known || !failedWith(error, "missing", "denied", "rejected")) throw error;
    return readAs("literal").catch((second: unknown) =>
      Promise.reject(failedWith(second, "missing", "denied", "rejected") ? error : second),
    );
  }
}

export const literalPathWarning = (request: SourceRequest): MimirError =>
  new MimirError({
    code: "MIMIR_PATH_LITERAL",
    place: labelOf({ ...request, path: request.literalPath ?? request.path }),
    reason: "With its escapes decoded, the path is missing or refused, so the secret that is named as typed is used.",
    remedy: "If that one is meant, write each % as %25.",
  });
