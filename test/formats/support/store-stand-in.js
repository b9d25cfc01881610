import { once } from "node:events";
import { createServer as createProxy } from "node:http";
import { createServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { selfSignedServer } from "../../../certs/issue.ts";
import { scratch } from "../../support/scratch.js";

/** The store of every sample. The address is under checksums and in hashes, so it cannot be a port of this machine. */
export const STORE_ADDRESS = "https://store.invalid";

/** Serves `answer` as STORE_ADDRESS to a process that has `env`, through a proxy on loopback. */
export async function serveAsStore(answer) {
  const tls = await selfSignedServer([new URL(STORE_ADDRESS).hostname]);
  const server = createServer({ cert: tls.cert, key: tls.key }, async (request, response) => {
    const { method, url, headers } = request;
    // A mount is asked about by whichever of its paths is read first.
    const line = `${method} ${url.replace("/v1/", "").replace(/(ui\/mounts\/[^/]+).*/, "$1")}`;
    const { status, body } = await answer({ line, method, url, headers, body: await text(request).catch(() => "") });
    response.writeHead(status, { "Content-Type": "application/json" }).end(body);
  });
  const tunnels = [];
  const proxy = createProxy().on("connect", (_, socket) => {
    tunnels.push(socket.on("error", () => {}));
    socket.write("HTTP/1.1 200 OK\r\n\r\n", () => server.emit("connection", socket));
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    proxy.close();
    for (const socket of tunnels) socket.destroy();
  });
  const env = {
    HTTPS_PROXY: `http://127.0.0.1:${proxy.address().port}`,
    NO_PROXY: "127.0.0.1",
    NODE_EXTRA_CA_CERTS: join(scratch({ "ca.crt": tls.caCert }), "ca.crt"),
  };
  return { address: STORE_ADDRESS, tls, env };
}

const ok = (fields) => ({ status: 200, body: JSON.stringify({ data: null, ...fields }) });

const UPKEEP = {
  "POST auth/token/renew-self": ({ increment }) => ok({ auth: { lease_duration: increment, renewable: true } }),
  "POST auth/token/revoke-self": () => ({ status: 204 }),
  "POST sys/leases/renew": ({ lease_id, increment }) => ok({ lease_id, lease_duration: increment, renewable: true }),
  "POST sys/leases/lookup": ({ lease_id }) => ok({ data: { id: lease_id } }),
};

export const isUpkeep = (line) => line in UPKEEP;

/**
 * Stands in for the OpenBao that a sample was recorded with, since its tokens ended with it. It gives that server's
 * `replies` again, and renews whatever it is asked to.
 */
export async function replayingStore(replies) {
  const requests = [];
  const store = await serveAsStore(({ line, headers, body }) => {
    const sent = JSON.parse(body || "{}");
    requests.push({ line, token: headers["x-vault-token"], namespace: headers["x-vault-namespace"], sent });
    return replies[line] ?? UPKEEP[line]?.(sent) ?? { status: 400, body: '{"errors":["No reply was recorded."]}' };
  });
  const to = (pattern) => requests.filter(({ line }) => pattern.test(line));
  return {
    ...store,
    requests,
    to,
    /** Logins, new database accounts, and writes such as a certificate's. */
    issued: () => to(/^(POST|PUT) |^GET database\/creds\//).flatMap(({ line }) => (isUpkeep(line) ? [] : line)),
    /** The tokens and the lease ids that were renewed. */
    renewed: () =>
      to(/\/renew/)
        .map(({ token, sent }) => sent.lease_id ?? token)
        .sort(),
    revoked: () =>
      to(/revoke-self/)
        .map(({ token }) => token)
        .sort(),
  };
}
