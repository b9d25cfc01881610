import { parseStorePath } from "./paths.ts";
import { invalid, type Parser, splitList } from "./values.ts";
import { quoted } from "./words.ts";

// What a copied URL has after the address: the API's own prefix, or a page of the web interface.
const AFTER_ADDRESS = /^\/v1(?=(\/v1)?$)|\/ui$|\/ui\/vault(\/.*)?$/;

// The lookbehind keeps a long run of slashes from being read again from each of them.
const LAST_SLASHES = /(?<!\/)\/+$/;

/**
 * One spelling for each server, so that the allow list can compare whole addresses. A gateway's path prefix stays,
 * also one such as `/api/v1`. A prefix of `/v1` alone is written twice, since one is dropped.
 */
export const parseStoreAddress: Parser<string> = (text, place) => {
  const flaw = addressFlaw(text.trim());
  // The text is not repeated: it may hold a password.
  if (flaw) throw invalid(place, `It is not a store's address: ${flaw}.`, "Write it as https://HOST:PORT.");
  const { origin, pathname } = new URL(text.trim());
  return origin + pathname.replace(LAST_SLASHES, "").replace(AFTER_ADDRESS, "").replace(LAST_SLASHES, "");
};

function addressFlaw(text: string): string | undefined {
  if (/^unix:/i.test(text)) return "only mimir run and mimir render can use a Unix socket";
  if (!/^https?:/i.test(text)) return text.includes("://") ? "its scheme is not https or http" : "it has no scheme";
  if (!URL.canParse(text)) return "its host or port is not valid";
  const { username, password, search, hash, pathname } = new URL(text);
  if (username || password) return "it has a user or a password";
  if (search || hash) return "it has a query or a fragment";
  return /^\/v1\/(sys|auth|secret|kv)\/./.test(pathname) ? "it goes on into a path of the API" : undefined;
}

/** Parses a Vault namespace. The empty string means the root namespace. */
export const parseStoreNamespace: Parser<string> = (text, place) => {
  if (/^[\s/]*$/.test(text)) return "";
  if (/^[!->@-~]+$/.test(text.trim())) return parseStorePath(text, place).path;
  throw invalid(place, `${quoted(text)} is not a namespace.`, "Write it in ASCII with no spaces, such as team/prod.");
};

/**
 * Gives the mount without `auth/`, the form that plans and saved identities hold. A path that starts with a namespace
 * is kept whole, and a leading slash tells it from a mount's name: `/admin/auth/kubernetes`.
 */
export const parseAuthPath: Parser<string> = (text, place) => {
  if (text.includes("?")) {
    const remedy = "Give the auth method's mount alone, such as auth/kubernetes.";
    throw invalid(place, `${quoted(text)} has a query.`, remedy);
  }
  const { path } = parseStorePath(text, place);
  if (path.startsWith("auth/")) return path.slice("auth/".length);
  return path.includes("/auth/") ? `/${path}` : path;
};

export const parseKvMounts: Parser<[string, 1 | 2][]> = (text, place) =>
  splitList(text).map((item) => {
    const [, mount, version] = /^([^=?]+)=\s*v?([12])$/.exec(item) ?? [];
    if (mount) return [parseStorePath(mount, place).path, version === "1" ? 1 : 2];
    throw invalid(place, `${quoted(item)} is not MOUNT=VERSION.`, "Write it as secret=2 or legacy=1.");
  });
