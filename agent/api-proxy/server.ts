import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import { asMimirError, MimirError, systemCode } from "../../base/errors.ts";
import { logError } from "../../base/log.ts";
import { MAX_REPLY_MIB } from "../../sources/vault/index.ts";
import type { Reply } from "./messages.ts";
import { Relay, type RelayOptions } from "./relay.ts";

// Hop-by-hop headers, and those that describe how the body travels: it is passed on whole and uncompressed.
const NOT_PASSED_ON =
  /^(host|connection|keep-alive|proxy-.*|te|trailer|upgrade|expect|transfer-encoding|content-length|accept-encoding)$/;

const failure = (status: number, ...errors: string[]): Reply => ({
  status,
  headers: { "content-type": "application/json" },
  bytes: Buffer.from(JSON.stringify({ errors })),
});

const DONE: Reply = { status: 200, headers: {}, bytes: Buffer.alloc(0) };

/** Serves the store's API to the pod's own containers. A port that is taken is logged. Gives the way to stop it. */
export async function serveApi(options: RelayOptions): Promise<() => void> {
  const { settings, log } = options;
  const relay = new Relay(options);
  const server = createServer((request, response) => {
    void answer(request, relay, settings.quit)
      .catch((error: unknown) => failure(502, asMimirError(error, "API proxy").message))
      .then((reply) => send(reply, response));
  });
  await once(server.listen(settings.port, "127.0.0.1"), "listening").catch((error: unknown) => {
    const reason = `The agent cannot listen on port ${settings.port} (${systemCode(error)}).`;
    const remedy = "Choose a free port above 1023.";
    logError(log, new MimirError({ code: "MIMIR_LISTEN", place: "agent-cache-listener-port", reason, remedy }));
  });
  return () => {
    relay.forget();
    server.close();
    server.closeAllConnections();
  };
}

async function answer(request: IncomingMessage, relay: Relay, quit: boolean): Promise<Reply> {
  const { method = "GET", url: path = "" } = request;
  const body = await bodyOf(request);
  if (body === undefined) return failure(413, `The agent passes on requests of up to ${MAX_REPLY_MIB} MiB.`);
  if (path.startsWith("/v1/")) return relay.send({ method, path, headers: passedOn(request.headers), body });
  if (method !== "POST" && method !== "PUT") return failure(404);
  // Jobs written for vault-k8s call this to end the sidecar. Ours stays: the kubelet ends it, and would restart it if it quit.
  if (path === "/agent/v1/quit" && quit) return DONE;
  if (path !== "/agent/v1/cache-clear") return failure(404);
  relay.forget();
  return DONE;
}

async function bodyOf(request: IncomingMessage): Promise<string | undefined> {
  const pieces: Buffer[] = [];
  let room = MAX_REPLY_MIB * 2 ** 20;
  for await (const piece of request as AsyncIterable<Buffer>) {
    room -= piece.length;
    if (room >= 0) pieces.push(piece);
  }
  return room < 0 ? undefined : Buffer.concat(pieces).toString();
}

function passedOn(headers: IncomingHttpHeaders): Record<string, string> {
  const entries = Object.entries(headers).filter(([name]) => !NOT_PASSED_ON.test(name));
  return Object.fromEntries(entries.map(([name, value = ""]) => [name, [value].flat().join(", ")]));
}

function send({ status, headers, bytes }: Reply, response: ServerResponse): void {
  response.writeHead(status, passedOn(headers)).end(bytes);
}
