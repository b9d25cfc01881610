import { isWithin } from "../../base/paths.ts";
import { quoted } from "../../base/words.ts";
import { failedWith, SourceError } from "../source-error.ts";

interface Attempt {
  path: string;
  mountKnown: boolean;
  /** As `loginNamespaceOf` gives it. */
  loginNamespace?: string;
}

/** A policy names paths from its own namespace down. Undefined for a path outside it, which no policy there can allow. */
export function policyPathOf(path: string, loginNamespace: string | undefined): string | undefined {
  if (loginNamespace === undefined) return path;
  return path.startsWith(`${loginNamespace}/`) ? path.slice(loginNamespace.length + 1) : undefined;
}

export const outsideLoginNamespace = (path: string, namespace: string): string =>
  `The login is in the namespace ${quoted(namespace)}, and its token reaches nothing outside it. ` +
  `Write the path as ${namespace}/${path}, or log in to a namespace that holds the path.`;

/** Fits the remedy of a failed request to what is known of its path. */
export function withPathRemedy(error: unknown, attempt: Attempt): unknown {
  if (!failedWith(error, "denied", "missing")) return error;
  const general = error.kind === "denied" ? denialRemedy(error.fault.remedy, attempt) : error.fault.remedy;
  const remedy = attempt.path.endsWith(" ")
    ? `The path ${quoted(attempt.path)} ends in a space, which is part of its name. If that is meant: ${general}`
    : general;
  return remedy === error.fault.remedy ? error : new SourceError(error.kind, { ...error.fault, remedy }, error);
}

function denialRemedy(remedy: string, { path, mountKnown, loginNamespace }: Attempt): string {
  if (loginNamespace !== undefined && !isWithin(loginNamespace, path))
    return outsideLoginNamespace(path, loginNamespace);
  const rule =
    loginNamespace === undefined
      ? remedy
      : `${remedy.replace(`path "${loginNamespace}/`, 'path "')} in the namespace ${quoted(loginNamespace)}`;
  // The store hides a mount from a role that may use none of it, so the path may not be the one that a policy needs.
  return mountKnown ? rule : `${rule} (on KV v2, with data/ after the mount), and check that the mount exists.`;
}
