import type { IncomingMessage } from "node:http";
import { networkError, type VaultClient } from "../../sources/vault/index.ts";
import { type Body, bodyOf, endToEndHeaders, type Headers, type Reply, type Request } from "./messages.ts";
import { routeOf } from "./paths.ts";

// The same as in Vault's own clients. A reply that is streamed must begin within it, and may then take any time.
const TIMEOUT = 60_000;

/** Sends one request to the store. A JSON reply is read, since it may hold a lease or a token. Any other is streamed. */
export async function forward(client: VaultClient, request: Request): Promise<Reply> {
  const { method, path, body, repeatable } = request;
  const url = new URL(`${client.address}/v1/`);
  const follows = (target: URL): boolean =>
    Buffer.isBuffer(body) &&
    (target.origin === url.origin ? target.pathname.startsWith(url.pathname) : target.pathname.includes("/v1/"));
  const { status, unread } = await client.exchange(
    {
      method,
      url: new URL(client.address + path),
      path: url.pathname + path.slice("/v1/".length),
      headers: headersFor(request),
      body,
      streamReply: true,
      timeout: TIMEOUT,
      repeatable,
    },
    follows,
  );
  const incoming = unread as IncomingMessage;
  const { socket } = incoming;
  // After a sealed or standby replica's reply, a new connection may reach another. An upload may have been left half sent.
  const hangsUp = status >= 500 || (status >= 300 && status < 400) || !Buffer.isBuffer(body);
  if (hangsUp) incoming.once("end", () => socket.destroy());
  const isJson = incoming.headers["content-type"]?.startsWith("application/json");
  const isEndless = status === 200 && routeOf(request).endsWith("/sys/monitor");
  return {
    status,
    headers: endToEndHeaders(incoming),
    body: isJson && !isEndless ? await read(incoming, client) : incoming,
  };
}

/** The body's framing is always stated: Node states none for a GET or a DELETE, whose body would pass for a request. */
function headersFor({ headers, body }: Request): Headers {
  // A compressed reply could not be searched for a lease, or for the agent's token.
  const { "accept-encoding": _, "content-length": length, ...others } = headers;
  if (Buffer.isBuffer(body))
    return length || body.length > 0 ? { ...others, "content-length": [`${body.length}`] } : others;
  return length ? { ...others, "content-length": length } : { ...others, "transfer-encoding": ["chunked"] };
}

async function read(incoming: IncomingMessage, client: VaultClient): Promise<Body> {
  const timer = setTimeout(() => incoming.destroy(Object.assign(new Error("timeout"), { code: "ETIMEDOUT" })), TIMEOUT);
  try {
    return await bodyOf(incoming);
  } catch (error) {
    client.reconnect();
    throw networkError(error, new URL(client.address).origin, client.unreachableRemedy);
  } finally {
    clearTimeout(timer);
  }
}
