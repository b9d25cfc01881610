import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { LocalProcess } from "../../cli/demo/local-process.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { freePort } from "../../cli/openbao/server.ts";
import { owned, scratch } from "./scratch.js";
import { localVaultPod } from "./vault-pods.js";

/** Sends requests to a local port exactly as they are given: fetch would clean the path and join the headers. */
export function clientOf(port) {
  async function open(method, path, { headers = {}, body } = {}) {
    const framing =
      body === undefined || headers["transfer-encoding"] ? {} : { "content-length": Buffer.byteLength(body) };
    const outgoing = request({
      host: "127.0.0.1",
      port,
      method,
      path,
      headers: { ...framing, ...headers },
      agent: false,
    });
    if (headers.expect) outgoing.once("continue", () => outgoing.end(body));
    else outgoing.end(body);
    const [incoming] = await once(outgoing, "response");
    outgoing.on("error", () => {});
    return incoming;
  }
  async function send(...args) {
    const incoming = await open(...args);
    const bytes = await buffer(incoming);
    const isJson = incoming.headers["content-type"] === "application/json" && bytes.length > 0;
    return {
      status: incoming.statusCode,
      headers: incoming.headersDistinct,
      bytes,
      json: isJson ? JSON.parse(bytes) : undefined,
    };
  }
  /** Writes each packet by itself on one connection, closes its side, and gives all that comes back. */
  async function converse(packets) {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true, allowHalfOpen: true });
    const pieces = [];
    // A server that has refused a request may reset the connection when more arrives.
    socket.on("data", (piece) => pieces.push(piece)).on("error", () => {});
    const closed = new Promise((resolve) => socket.on("close", resolve));
    for (const packet of packets) {
      socket.write(packet);
      await new Promise((sent) => setTimeout(sent, 1));
    }
    socket.end();
    await closed;
    return Buffer.concat(pieces).toString();
  }
  return { address: `http://127.0.0.1:${port}`, open, send, converse };
}

/** A pod whose agent serves the API proxy. `service` puts another address in the store's place. */
export async function mimirProxy(store, settings = {}) {
  const port = await freePort();
  const annotations = {
    "agent-cache-enable": "true",
    "agent-cache-listener-port": String(port),
    "agent-inject-token": "true",
    ...settings,
  };
  const policy = settings.service ? { allowedStores: [settings.service] } : {};
  const pod = await localVaultPod(store, () => annotations, { policy });
  const agent = await pod.run();
  return { ...clientOf(port), agent, token: pod.read("token") };
}

/** `bao agent` with a listener and a cache, as vault-k8s sets it up, lending `token`. */
export async function baoProxy(store, token, env = {}) {
  const [port, home] = [await freePort(), scratch({ token })];
  const config = {
    vault: { address: store.address },
    auto_auth: { method: [{ type: "token_file", config: { token_file_path: `${home}/token` } }] },
    cache: { use_auto_auth_token: true },
    listener: [{ type: "tcp", address: `127.0.0.1:${port}`, tls_disable: true }],
  };
  const file = `${scratch({ "agent.json": JSON.stringify(config) })}/agent.json`;
  const agent = owned(new LocalProcess([await pinnedOpenBao(), "agent", `-config=${file}`], { HOME: home, ...env }));
  await expect.poll(() => agent.stdout + agent.stderr).toContain("authentication successful");
  const client = clientOf(port);
  const headers = env.BAO_NAMESPACE ? { "x-vault-namespace": env.BAO_NAMESPACE } : {};
  await expect.poll(async () => (await client.send("GET", "/v1/auth/token/lookup-self", { headers })).status).toBe(200);
  return client;
}

/**
 * A gateway that serves the store below /vault, to show what leaves the proxy and to cause faults. It records each
 * request in `seen`, and leaves the answer to `intercept` while that is set.
 */
export async function gatewayTo(store) {
  const gateway = { seen: [], intercept: undefined };
  const server = createServer((incoming, response) => {
    const { method, url, headers } = incoming;
    gateway.seen.push({ method, url, headers: incoming.headersDistinct });
    if (gateway.intercept) return gateway.intercept(incoming, response);
    const outgoing = request(store.address, { method, path: url.slice("/vault".length), headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(outgoing.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(gateway, { address: `http://127.0.0.1:${server.address().port}/vault` });
}
