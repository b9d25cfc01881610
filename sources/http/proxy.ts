import { BlockList, isIP } from "node:net";

/** The proxy that HTTPS_PROXY and NO_PROXY choose for a TLS address, by the rules that Go programs follow. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): URL | undefined {
  const proxy = (env.HTTPS_PROXY || env.https_proxy)?.trim();
  const exempt = (env.NO_PROXY || env.no_proxy || "").toLowerCase().split(/[\s,]+/);
  if (!proxy || exempt.some((entry) => entry !== "" && exempts(entry, url))) return undefined;
  const address = proxy.includes("://") ? proxy : `http://${proxy}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address);
  throw Object.assign(new Error("bad proxy"), { code: "EPROXYADDRESS" });
}

const unbracketed = (host: string): string => host.replace(/^\[|\]$/g, "");

function exempts(entry: string, url: URL): boolean {
  if (entry === "*") return true;
  const host = unbracketed(url.hostname);
  if (entry.includes("/")) return inRange(host, entry);
  const [, name = entry, port] = isIP(entry) ? [] : (/^(.+):(\d+)$/.exec(entry) ?? []);
  if (port !== undefined && port !== (url.port || "443")) return false;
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
