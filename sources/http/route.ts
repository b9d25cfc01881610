import * as http from "node:http";
import { isIP, type LookupFunction } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { hasWildcardFor } from "./certificate-rules.ts";
import { type ConnectionLimits, ConnectionPool, type Peer, POOLING } from "./connection-pool.ts";
import { unbracketed } from "./proxy.ts";

/** How to reach one server. */
export interface RouteSettings {
  /** PEM certificates, one to an item. Without them, the public authorities that Node knows are trusted. */
  authorities?: string[];
  tls: ConnectionOptions;
  env: NodeJS.ProcessEnv;
  proxy?: URL;
  socketPath?: string;
  limits?: Partial<ConnectionLimits>;
  lookup?: LookupFunction;
}

interface RequestHead {
  method: string;
  url: URL;
  path?: string;
  headers: http.OutgoingHttpHeaders;
}

const pathOf = ({ url, path }: RequestHead): string => path || url.pathname + url.search;

const optionsOf = (head: RequestHead): http.RequestOptions => ({
  method: head.method,
  path: pathOf(head),
  headers: head.headers,
});

export interface Route {
  pool: ConnectionPool;
  request(head: RequestHead): http.ClientRequest;
}

export function routeTo(origin: URL, settings: RouteSettings): Promise<Route> {
  if (origin.protocol === "https:") return tlsRoute(origin, settings);
  return settings.proxy ? forwardedRoute(settings.proxy, settings) : Promise.resolve(plainRoute(origin, settings));
}

// Loaded at the first use, which is long after a pod's start.
const systemLookup: LookupFunction = (...args) => void import("node:dns").then(({ lookup }) => lookup(...args));

/** Undefined where we look no name up: for an IP address, a Unix socket, or behind a proxy. */
function peerOf({ hostname }: URL, { proxy, socketPath, lookup = systemLookup }: RouteSettings): Peer | undefined {
  return proxy || socketPath || isIP(unbracketed(hostname)) ? undefined : { hostname, lookup };
}

function plainRoute(origin: URL, settings: RouteSettings): Route {
  const { socketPath, limits, lookup } = settings;
  const agent = new http.Agent({ ...POOLING, lookup });
  return {
    pool: new ConnectionPool(agent, limits, peerOf(origin, settings)),
    request: (head) => http.request(head.url, { ...optionsOf(head), agent, socketPath }),
  };
}

/** Plain HTTP goes to a proxy as a request for the whole URL, since most proxies open tunnels only to TLS ports. */
async function forwardedRoute(proxy: URL, settings: RouteSettings): Promise<Route> {
  const client = proxy.protocol === "https:" ? await import("node:https") : http;
  const agent = new client.Agent({ ...POOLING, ...(await trustInProxy(proxy, settings)) });
  const user = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString("base64");
  const login = proxy.username || proxy.password ? { "Proxy-Authorization": `Basic ${user}` } : undefined;
  return {
    pool: new ConnectionPool(agent, settings.limits),
    request: (head) =>
      client.request(proxy.origin, {
        agent,
        method: head.method,
        path: head.url.origin + pathOf(head),
        headers: { ...head.headers, ...login, Host: head.url.host },
      }),
  };
}

async function tlsRoute(origin: URL, settings: RouteSettings): Promise<Route> {
  const { proxy, authorities, limits, lookup } = settings;
  const https = await import("node:https");
  const agent = proxy
    ? new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, {
        ...POOLING,
        ...(await trustInProxy(proxy, settings)),
      })
    : new https.Agent({ ...POOLING, lookup });
  const trust = await trustIn(settings.tls.servername ?? origin.hostname, { ...settings.tls, ca: authorities });
  // On the Agent, since Node 24 reuses no connection for a request that has a checkServerIdentity of its own.
  Object.assign(agent.options, trust);
  // All of this Agent's connections are alike. Node 24 would pool them by the session that each one resumed.
  Object.assign(agent, { getName: () => origin.origin });
  const pool = new ConnectionPool(agent, limits, peerOf(origin, settings));
  return {
    pool,
    request: (head) => {
      const options = { ...optionsOf(head), agent, session: pool.session };
      return https.request(head.url, options);
    },
  };
}

async function trustIn(host: string, options: ConnectionOptions): Promise<ConnectionOptions> {
  const tls = await import("node:tls");
  const name = unbracketed(host);
  return {
    // As in Go, every certificate that is given is trusted, also an intermediate or the server's own.
    secureContext: tls.createSecureContext({ ...options, allowPartialTrustChain: options.ca !== undefined }),
    // Explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    rejectUnauthorized: options.rejectUnauthorized ?? true,
    // TLS does not let an IP address be sent as the name. In a tunnel, Node would then check for the proxy's name.
    servername: isIP(name) ? "" : name.replace(/\.$/, ""),
    checkServerIdentity: (_, certificate) =>
      hasWildcardFor(name, certificate) ? undefined : tls.checkServerIdentity(name, certificate),
  };
}

/** A proxy that speaks TLS may have its certificate from the server's authorities, as in Go, or from a public one. */
async function trustInProxy(proxy: URL, { authorities, tls, env }: RouteSettings): Promise<ConnectionOptions> {
  if (proxy.protocol !== "https:") return {};
  const ca = authorities && [...authorities, ...(await import("./authorities.ts")).nodeAuthorities(env)];
  return trustIn(proxy.hostname, { ca, rejectUnauthorized: tls.rejectUnauthorized });
}
