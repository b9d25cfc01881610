// Go's net/url, on byte strings. Node's URL follows another standard: it rewrites hosts and paths, and refuses relative URLs.
import { isIPv6 } from "node:net";

export type UrlParts = Record<"scheme" | "userinfo" | "host" | "path" | "query" | "opaque" | "fragment", string>;

// For each part, the bytes that are written as percent escapes.
const ESCAPED = {
  userinfo: /[^\w.~$&+,;=-]/g,
  host: /[^\w.~!$&'()*+,;=:[\]<>"-]/g,
  path: /[^\w.~$&+,/:;=@-]/g,
  fragment: /[^\w.~$&+,/:;=?@!()*-]/g,
};

const percentEscaped = (text: string, part: keyof typeof ESCAPED): string =>
  text.replace(ESCAPED[part], (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);

function unescaped(text: string): string | undefined {
  if (/%(?![\da-f]{2})/i.test(text)) return undefined;
  return text.replace(/%(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function cut(text: string, separator: string): [before: string, after: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ""] : [text.slice(0, at), text.slice(at + 1)];
}

/** Gives `name:password` with just the escapes that it needs. */
function normalUserinfo(text: string): string | undefined {
  if (/[^\w.:~!$&'()*+,;=%@-]/.test(text)) return undefined;
  const parts = (text.includes(":") ? cut(text, ":") : [text]).map(unescaped);
  if (!parts.every((part) => part !== undefined)) return undefined;
  return parts.map((part) => percentEscaped(part, "userinfo")).join(":");
}

function parseHost(text: string, scheme: string): string | undefined {
  const [, address, zone = "", port] = /^\[([^%\]]*)(%25[^\]]+)?\](:\d*)?$/.exec(text) ?? [];
  if (address !== undefined) return isIPv6(address) ? unescaped(`[${address}${zone}]${port ?? ""}`) : undefined;
  // Only other schemes may have several colons, as a list of database servers does.
  const colon = /^https?$/.test(scheme) ? text.indexOf(":") : text.lastIndexOf(":");
  if (colon >= 0 && !/^\d*$/.test(text.slice(colon + 1))) return undefined;
  // Only bytes outside ASCII, and the percent sign, may be escaped.
  return /[^\w.~!$&'()*+,;=:\]<>"%\x80-\xff-]|%(?!25)[0-7]/.test(text) ? undefined : unescaped(text);
}

function parseHierarchy(scheme: string, rest: string): Partial<UrlParts> {
  if (!rest.startsWith("/")) {
    if (scheme) return { opaque: rest };
    return { path: cut(rest, "/")[0].includes(":") ? undefined : unescaped(rest) };
  }
  if (!rest.startsWith("//") || (!scheme && rest.startsWith("///"))) return { path: unescaped(rest) };
  const [authority] = cut(rest.slice(2), "/");
  const at = authority.lastIndexOf("@");
  return {
    userinfo: at < 0 ? "" : normalUserinfo(authority.slice(0, at)),
    host: parseHost(authority.slice(at + 1), scheme),
    path: unescaped(rest.slice(2 + authority.length)),
  };
}

export function parseUrl(text: string): (UrlParts & { hostname: string }) | undefined {
  const [address, fragment] = cut(text, "#");
  if (/[^ -~\x80-\xff]/.test(address)) return undefined;
  const scheme = /^[a-z][a-z\d+.-]*(?=:)/i.exec(address)?.[0].toLowerCase() ?? "";
  const [rest, query] = cut(address.slice(scheme ? scheme.length + 1 : 0), "?");
  const absent = { userinfo: "", host: "", path: "", opaque: "" };
  const parts = { ...absent, ...parseHierarchy(scheme, rest), scheme, query, fragment: unescaped(fragment) };
  if (Object.values(parts).includes(undefined)) return undefined;
  return { ...(parts as UrlParts), hostname: parts.host.replace(/:\d*$/, "").replace(/^\[(.*)\]$/s, "$1") };
}

function joinHierarchy({ scheme, userinfo, host, path }: UrlParts): string {
  const escaped = path === "*" ? path : percentEscaped(path, "path");
  const slashes = userinfo || host || (scheme && path) ? "//" : "";
  const authority = slashes + (userinfo && `${userinfo}@`) + percentEscaped(host, "host");
  if (host && /^[^/]/.test(escaped)) return `${authority}/${escaped}`;
  // Such a path would be read back as a scheme.
  if (!scheme && !authority && cut(escaped, "/")[0].includes(":")) return `./${escaped}`;
  return authority + escaped;
}

/** Undefined if `userinfo` has a character that should have been escaped. */
export function joinUrl(parts: UrlParts): string | undefined {
  const { scheme, opaque, query, fragment } = parts;
  const userinfo = normalUserinfo(parts.userinfo);
  if (userinfo === undefined) return undefined;
  const start = (scheme && `${scheme}:`) + (opaque || joinHierarchy({ ...parts, userinfo }));
  return start + (query && `?${query}`) + (fragment && `#${percentEscaped(fragment, "fragment")}`);
}
