import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export const replyWith =
  (status, body = { errors: [] }, headers = {}) =>
  (response) =>
    response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));

/**
 * Stands before a plain-HTTP store and records each request. While `fault` is set, it answers in the store's place
 * for the paths that `only` matches.
 */
export async function startFaultProxy(store) {
  const proxy = {
    requests: [],
    fault: undefined,
    only: /./,
    inFlight: 0,
    mostInFlight: 0,
    count: (pattern) => proxy.requests.filter(({ line }) => pattern.test(line)).length,
  };
  const server = createServer(async (incoming, response) => {
    const body = await buffer(incoming).catch(() => Buffer.alloc(0));
    const { method, url, headers } = incoming;
    const line = `${method} ${url.replace("/v1/", "")}`;
    proxy.requests.push({ line, headers, body: body.toString() });
    proxy.mostInFlight = Math.max(proxy.mostInFlight, ++proxy.inFlight);
    response.once("close", () => proxy.inFlight--);
    const forward = () =>
      request(store.address + url, { method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      )
        .on("error", () => response.destroy())
        .end(body);
    if (proxy.fault && proxy.only.test(line)) proxy.fault(response, { url, forward });
    else forward();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return Object.assign(proxy, { address: `http://127.0.0.1:${server.address().port}` });
}
