import { once } from "node:events";
import { writeFileSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { Cluster } from "../../cli/doctor/cluster.ts";
import { standInApi } from "../operator/api-stand-in.js";
import { scratch } from "../support/scratch.js";

const { caCert, ...pair } = await selfSignedServer(["127.0.0.1"]);

async function addressOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

const echo = ({ headers, socket }, response) => response.end(JSON.stringify({ ...headers, port: socket.remotePort }));

/** The client of `mimir doctor`, for a context that is not the kubeconfig's current one. */
function connectTo(cluster, user = { token: "t" }) {
  const config = {
    clusters: [{ name: "c", cluster }],
    users: [{ name: "u", user }],
    contexts: [{ name: "chosen", context: { cluster: "c", user: "u", namespace: "shop" } }],
    "current-context": "other",
  };
  return Cluster.connect({
    kubeconfig: join(scratch({ config: JSON.stringify(config) }), "config"),
    context: "chosen",
  });
}

test("a kubeconfig's context, exec plugin and proxy are used", async () => {
  const address = await addressOf(https.createServer(pair, echo));
  const tunnels = [];
  const proxy = http.createServer().on("connect", ({ url }, socket) => {
    tunnels.push(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket.pipe(connect(address.split(":")[1], "127.0.0.1")).pipe(socket);
    onTestFinished(() => socket.end());
  });
  const exec = { command: "echo", args: [JSON.stringify({ status: { token: "from-plugin" } })] };
  const route = { server: `https://${address}`, "proxy-url": `http://${await addressOf(proxy)}` };
  const api = await connectTo({ ...route, "certificate-authority-data": btoa(caCert) }, { exec });
  expect(await api.find("/x")).toMatchObject({ authorization: "Bearer from-plugin", "user-agent": "mimir-doctor" });
  expect([api.namespace, tunnels]).toEqual(["shop", [address]]);
});

test("a server on plain HTTP, such as kubectl proxy, is reached", async () => {
  const address = await addressOf(http.createServer(echo));
  const api = await connectTo({ server: `http://${address}/`, "insecure-skip-tls-verify": true });
  expect(await api.find("/x")).toMatchObject({ host: address });
});

test("requests share a connection, and a rotated CA file is picked up", async () => {
  const server = https.createServer(pair, echo);
  const caFile = join(scratch({ ca: caCert }), "ca");
  const api = await connectTo({ server: `https://${await addressOf(server)}`, "certificate-authority": caFile });
  const { port } = await api.find("/x");
  expect(await api.find("/x")).toMatchObject({ port });
  const { caCert: nextCa, ...nextPair } = await selfSignedServer(["127.0.0.1"]);
  server.setSecureContext(nextPair);
  server.closeAllConnections();
  writeFileSync(caFile, nextCa);
  expect((await api.find("/x")).port).not.toBe(port);
});

test.for([
  [401, "", 'MIMIR_NO_CLUSTER context "chosen": It does not accept your credentials.'],
  [403, 'User "u" cannot get resource "pods"', "MIMIR_KUBERNETES API server: You may not get pods."],
  [500, "canary", "MIMIR_KUBERNETES API server: The API server answered 500 when asked to get pods."],
])("mimir doctor explains a %i to its user", async ([status, message, explanation]) => {
  const server = https.createServer(pair, (_, response) => response.writeHead(status).end(JSON.stringify({ message })));
  const api = await connectTo({ server: `https://${await addressOf(server)}`, "insecure-skip-tls-verify": true });
  await expect(api.find("/x", "get pods")).rejects.toThrow(explanation);
});

test.for([
  [422, '{"message":"canary"}'],
  [200, "canary"],
])("a server's error holds nothing of the API server's reply %i %s", async ([status, body]) => {
  const { api } = await standInApi((_, response) => void response.writeHead(status).end(body));
  const error = await api.send("create", "/secrets?dryRun=All", {}).catch((failure) => failure);
  expect(error.message).toMatch(/^MIMIR_KUBERNETES \/secrets: /);
  expect(error.stack + JSON.stringify(error)).not.toContain("canary");
});
