import { parseStorePath } from "./paths.ts";
import { invalid, type Parser, splitList } from "./values.ts";
import { quoted } from "./words.ts";

/** Normalises a store's URL, so that the allow list can compare addresses as plain strings. */
export const parseStoreAddress: Parser<string> = (text, place) => {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash)) {
    return url.origin + url.pathname.replace(/\/+$/, "");
  }
  // The error does not quote the text, which may hold a password.
  const remedy = "Write it as https://HOST:PORT, with no user, query or fragment.";
  throw invalid(place, "It is not a store's address.", remedy);
};

/** Parses a Vault namespace. The empty string means the root namespace. */
export const parseStoreNamespace: Parser<string> = (text, place) => {
  if (/^[\s/]*$/.test(text)) return "";
  if (/^[!->@-~]+$/.test(text.trim())) return parseStorePath(text, place).path;
  throw invalid(place, `${quoted(text)} is not a namespace.`, "Write it in ASCII with no spaces, such as team/prod.");
};

export const parseAuthPath: Parser<string> = (text, place) => {
  if (!text.includes("?")) return parseStorePath(text, place).path.replace(/^auth\//, "");
  throw invalid(place, `${quoted(text)} has a query.`, "Give the auth method's mount alone, such as auth/kubernetes.");
};

export const parseKvMounts: Parser<[string, 1 | 2][]> = (text, place) =>
  splitList(text).map((item) => {
    const [, mount, version] = /^([^=?]+)=\s*v?([12])$/.exec(item) ?? [];
    if (mount) return [parseStorePath(mount, place).path, version === "1" ? 1 : 2];
    throw invalid(place, `${quoted(item)} is not MOUNT=VERSION.`, "Write it as secret=2 or legacy=1.");
  });
