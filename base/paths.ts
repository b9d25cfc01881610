import { MimirError } from "./errors.ts";
import { quoted } from "./words.ts";

// Linux's NAME_MAX, and a quarter of its PATH_MAX so that the volume's own path fits too.
const MAX_NAME_BYTES = 255;
export const MAX_PATH_BYTES = 1024;

const CONTROL_CHARACTER = /\p{Cc}/u;

// A fast path for admission: nearly every path matches this, and one that does would pass every check below.
const PLAIN_PATH = /^[\w-][\w.-]*(?:\/[\w-][\w.-]*)*$/;
const isPlain = (path: string): boolean => path.length <= MAX_NAME_BYTES && PLAIN_PATH.test(path);

export interface StorePath {
  /** With no leading, trailing or doubled slash. */
  path: string;
  query: [name: string, value: string][];
}

export interface SecretPath extends StorePath {
  /** The path with its percent-escapes left as text. Absent if there was nothing to decode. */
  literalPath?: string;
}

/** For a setting or an item of a list, where the spaces around the path are no part of it. */
export function parseStorePath(typed: string, place: string): StorePath {
  if (isPlain(typed)) return { path: typed, query: [] };
  const [text, query] = splitQuery(typed);
  return { path: cleaned(text.trim(), place), query };
}

/** For a secret's path, where a space at the end is part of the name. With `escaped`, `%20` is a space. */
export function parseSecretPath(typed: string, place: string, escaped = false): SecretPath {
  if (isPlain(typed)) return { path: typed, query: [] };
  const [text, query] = splitQuery(typed);
  const literalPath = cleaned(withoutLayout(text), place);
  const decoded = escaped ? decodedPath(literalPath) : literalPath;
  return decoded === literalPath ? { path: literalPath, query } : { path: cleaned(decoded, place), query, literalPath };
}

/** Drops white space that is only layout: any before the path, and any after it that is not just plain spaces. */
export function withoutLayout(text: string): string {
  const bare = text.trim();
  const ending = text.slice(text.trimEnd().length);
  return bare === "" || CONTROL_CHARACTER.test(text) || /[^ ]/.test(ending) ? bare : text.trimStart();
}

/** A path with a `#` or a stray `%` was not written as a URL's, so all of it is text. */
function decodedPath(path: string): string {
  try {
    return path.includes("#") ? path : decodeURIComponent(path);
  } catch {
    return path;
  }
}

function splitQuery(typed: string): [text: string, query: StorePath["query"]] {
  const mark = typed.indexOf("?");
  return mark < 0 ? [typed, []] : [typed.slice(0, mark), [...new URLSearchParams(typed.slice(mark + 1).trim())]];
}

/** The query is left out of errors: a template may have built it from a secret. */
function cleaned(text: string, place: string): string {
  const segments = text.split("/").filter(Boolean);
  const flaw = flawOf(segments);
  if (!flaw) return segments.join("/");
  throw new MimirError({
    code: "MIMIR_PATH_INVALID",
    place,
    reason: `The store path ${quoted(text)} ${flaw}.`,
    remedy: "Write it from its mount down, such as secret/team/app.",
  });
}

/** Why `path` cannot name a file below the secrets folder, as the end of a sentence; undefined if it can. */
export function filePathFlaw(path: string): string | undefined {
  if (isPlain(path)) return undefined;
  const segments = path.split("/");
  if (path.startsWith("/")) return "is absolute";
  if (path !== "" && segments.includes("")) return "has an empty name in it";
  const flaw = flawOf(segments.filter(Boolean));
  if (flaw) return flaw;
  if (path.startsWith("..")) return 'starts with "..", which is kept for swapping the files';
  if (segments.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    return `has a name of over ${MAX_NAME_BYTES} bytes`;
  }
  return undefined;
}

function flawOf(segments: string[]): string | undefined {
  const path = segments.join("/");
  if (path === "") return "is empty";
  if (segments.includes("..")) return 'climbs out of its place with ".."';
  if (segments.includes(".")) return 'has "." as a name';
  if (CONTROL_CHARACTER.test(path) || /\p{Cs}/u.test(path)) return "holds a control character";
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) return `is over ${MAX_PATH_BYTES} bytes long`;
  return undefined;
}

/** In Vault's image /var/run is a link to /run, so manifests name the service account's files both ways. */
export const inVarRun = (path: string): string => path.replace(/^\/run\/secrets\/kubernetes\.io\//, "/var$&");

export const isWithin = (folder: string, path: string): boolean =>
  (path.length === folder.length || path[folder.length] === "/") && path.startsWith(folder);

/** The deepest of `folders` that holds the absolute `path`. */
export function folderHolding(folders: readonly string[], path: string): string | undefined {
  return folders.filter((folder) => isWithin(folder, path)).sort((a, b) => b.length - a.length)[0];
}

/** The key of an absolute `path` in a file set: relative if it is in the first folder, absolute if in another. */
export function nameAmong(folders: readonly string[], path: string): string | undefined {
  const folder = folderHolding(folders, path);
  const relative = folder === undefined ? "" : path.slice(folder.length + 1);
  if (filePathFlaw(relative)) return undefined;
  return folder === folders[0] ? relative : path;
}

/** "a/b/c" is inside "a" and "a/b". */
export function foldersOf(path: string): string[] {
  const folders: string[] = [];
  for (let end = path.indexOf("/", 1); end > 0; end = path.indexOf("/", end + 1)) folders.push(path.slice(0, end));
  return folders;
}

/** Tracks who uses each path below the secrets folder, since a path is one file or a folder, never both. */
export class PathClaims {
  readonly #files = new Map<string, string>();
  readonly #folders = new Map<string, string>();

  /** Claims the path, or gives the owner that it clashes with. */
  claimFile(path: string, owner: string): string | undefined {
    const rival = this.#files.get(path) ?? this.#folders.get(path) ?? this.#claimFolders(foldersOf(path), owner);
    if (rival === undefined) this.#files.set(path, owner);
    return rival;
  }

  claimFolder(path: string, owner: string): string | undefined {
    return this.#claimFolders([...foldersOf(path), path], owner);
  }

  #claimFolders(folders: string[], owner: string): string | undefined {
    const file = folders.find((folder) => this.#files.has(folder));
    if (file !== undefined) return this.#files.get(file);
    for (const folder of folders) if (!this.#folders.has(folder)) this.#folders.set(folder, owner);
    return undefined;
  }
}
