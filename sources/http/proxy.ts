import { BlockList, isIP } from "node:net";

/** The proxy that HTTPS_PROXY and NO_PROXY choose for a TLS address. Plain HTTP goes through none. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): URL | undefined {
  const text = (env.HTTPS_PROXY || env.https_proxy)?.trim();
  if (url.protocol !== "https:" || !text || isExempt(url, env)) return undefined;
  const proxy = proxyAddress(text);
  if (proxy) return proxy;
  throw Object.assign(new Error("bad proxy"), { code: "EPROXYADDRESS" });
}

/** Undefined unless it is an HTTP or HTTPS proxy's. As in Go, the scheme may be left out. */
export function proxyAddress(text: string): URL | undefined {
  const address = text.includes("://") ? text : `http://${text}`;
  return /^https?:/i.test(address) && URL.canParse(address) ? new URL(address) : undefined;
}

/** Whether NO_PROXY lists the address, by the rules that Go programs follow. */
export function isExempt(url: URL, env: NodeJS.ProcessEnv): boolean {
  const entries = (env.NO_PROXY || env.no_proxy || "").toLowerCase().split(/[\s,]+/);
  return entries.some((entry) => entry !== "" && exempts(entry, url));
}

export const unbracketed = (host: string): string => host.replace(/^\[|\]$/g, "");

function exempts(entry: string, url: URL): boolean {
  if (entry === "*") return true;
  const host = unbracketed(url.hostname);
  if (entry.includes("/")) return inRange(host, entry);
  const [, name = entry, port] = isIP(entry) ? [] : (/^(.+):(\d+)$/.exec(entry) ?? []);
  if (port !== undefined && port !== (url.port || (url.protocol === "http:" ? "80" : "443"))) return false;
  const domain = unbracketed(name).replace(/^\*?\./, "");
  return host === domain || (!isIP(host) && host.endsWith(`.${domain}`));
}

function inRange(host: string, range: string): boolean {
  const [network = "", bits = ""] = range.split("/");
  const family = isIP(host);
  if (family === 0 || family !== isIP(network) || !/^\d+$/.test(bits)) return false;
  if (Number(bits) > (family === 4 ? 32 : 128)) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family === 4 ? "ipv4" : "ipv6");
  return list.check(host, family === 4 ? "ipv4" : "ipv6");
}
