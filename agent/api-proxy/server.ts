import { once } from "node:events";
import * as http from "node:http";
import * as net from "node:net";
import { pipeline, type Readable } from "node:stream";
import { asMimirError, MimirError, systemCode } from "../../base/errors.ts";
import { logError } from "../../base/log.ts";
import type { ApiProxySettings } from "../../plan/plan.ts";
import { AppConnection, MOST_HEADER_BYTES } from "./app-connection.ts";
import { bodyOf, endToEndHeaders, failure, type Reply, type Request } from "./messages.ts";
import { leavesApi, pathOf } from "./paths.ts";
import { Relay, type RelayOptions } from "./relay.ts";

const DONE: Reply = { status: 200, headers: {}, body: Buffer.alloc(0) };

/** Serves the store's API to the pod's own containers. A port that is taken is logged. Gives the way to stop it. */
export async function serveApi(options: RelayOptions): Promise<() => void> {
  const { settings, log } = options;
  const relay = new Relay(options);
  const server = httpServer((request) => answer(request, relay, settings));
  const connections = new Set<AppConnection>();
  const listener = net.createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    const connection = new AppConnection(socket);
    connections.add(connection.once("close", () => connections.delete(connection)));
    server.emit("connection", connection);
  });
  await once(listener.listen(settings.port, settings.host ?? "127.0.0.1"), "listening").catch((error: unknown) => {
    const reason = `The agent cannot listen on port ${settings.port} (${systemCode(error)}).`;
    const remedy = "Choose a free port above 1023.";
    const place = settings.host ? "listener" : "agent-cache-listener-port";
    logError(log, new MimirError({ code: "MIMIR_LISTEN", place, reason, remedy }));
  });
  return () => {
    relay.forget();
    listener.close();
    for (const connection of connections) connection.destroy();
  };
}

/** An AppConnection must see every request and all its headers, so Node is left none to answer or shorten by itself. */
function httpServer(replyTo: (request: Request) => Promise<Reply>): http.Server {
  const listener: http.RequestListener = (incoming, response) => {
    (incoming.socket as unknown as AppConnection).begin(incoming, response);
    serve(incoming, response, replyTo).catch(() => response.destroy());
  };
  const options = { requireHostHeader: false, insecureHTTPParser: false, maxHeaderSize: MOST_HEADER_BYTES };
  const server = http.createServer(options, listener).on("checkExpectation", listener);
  // Idle connections stay open: closing one could cross with the app's next request.
  return Object.assign(server, { maxHeadersCount: 0, keepAliveTimeout: 0 });
}

async function serve(
  incoming: http.IncomingMessage,
  response: http.ServerResponse,
  replyTo: (request: Request) => Promise<Reply>,
): Promise<void> {
  const { method = "", url = "", headers } = incoming;
  const request = { method, path: pathOf(url), headers: endToEndHeaders(incoming), body: await bodyOf(incoming) };
  const reply = /^(chunked)?$/i.test(headers["transfer-encoding"] ?? "")
    ? await replyTo(request).catch((error: unknown) => failure(502, asMimirError(error, "API proxy").message))
    : failure(501, "The only Transfer-Encoding that the store takes is chunked.");
  // The store may refuse an upload before its end, and many clients read no reply until they have sent it all.
  if (!Buffer.isBuffer(request.body)) drain(request.body);
  response.writeHead(reply.status, reply.headers);
  if (Buffer.isBuffer(reply.body)) return void response.end(reply.body);
  response.flushHeaders();
  // If either side breaks off, so does the other: half a snapshot must not look whole.
  pipeline(reply.body, response, () => {});
}

function drain(upload: Readable): void {
  upload.on("error", () => {});
  upload.unpipe().resume();
}

function relayed(request: Request, relay: Relay, { requireHeader }: ApiProxySettings): Reply | Promise<Reply> {
  if (requireHeader && String(request.headers["x-vault-request"]) !== "true")
    return failure(412, "The listener has require_request_header, so send X-Vault-Request: true.");
  if (leavesApi(request.path)) return failure(400, "The path leads out of /v1/. Write it without `..`.");
  // Vault has no TRACE, and a gateway that has would echo the agent's token.
  return request.method === "TRACE" ? failure(405) : relay.send(request);
}

async function answer(request: Request, relay: Relay, settings: ApiProxySettings): Promise<Reply> {
  const { method, path } = request;
  if (path.startsWith("/v1/")) return relayed(request, relay, settings);
  if (method !== "POST" && method !== "PUT") return failure(404);
  // Jobs written for vault-k8s call this to end the sidecar. Ours stays: the kubelet ends it, and would restart it if it quit.
  if (path === "/agent/v1/quit" && settings.quit) return DONE;
  if (path !== "/agent/v1/cache-clear") return failure(404);
  relay.forget();
  return DONE;
}
