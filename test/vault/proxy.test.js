import "reflect-metadata";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { X509Certificate } from "@peculiar/x509";
import { beforeAll, describe, expect, test } from "vitest";
import { baoProxy, gatewayTo, mimirProxy } from "../support/api-proxy.js";
import { startBalancer } from "../support/front.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ pki: true });
const role = "anything";

beforeAll(async () => {
  await store.role(role, {
    policy: grant(["*"], ["read", "list", "scan", "create", "update", "patch", "delete", "sudo"]),
  });
  for (const path of ["api/dir/app", "api/%C3%A9%20x", "secret/dir/app"]) await store.put(path, { key: "value" });
});

/** What two replies to one request have in common. */
function essenceOf({ status, headers, bytes, json }) {
  const changing = /^(request_id|server_time_utc|token|accessor|.*_time|.*version)$/;
  const body = json ? JSON.stringify(json, (key, value) => (changing.test(key) ? undefined : value)) : bytes;
  return { status, type: headers["content-type"], body };
}

const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => Number(status));

/** An OCSP request, in DER, about a certificate of the store's CA. */
async function ocspRequest() {
  const der = (tag, ...parts) => Buffer.concat([Buffer.of(tag, Buffer.concat(parts).length), ...parts]);
  const sha1 = (bytes) => der(0x04, createHash("sha1").update(Buffer.from(bytes)).digest());
  const { data } = await store.call("POST", "pki/issue/web", { common_name: "a.example.test" });
  const ca = new X509Certificate(data.issuing_ca);
  const algorithm = Buffer.from("300906052b0e03021a0500", "hex");
  const hashes = [sha1(ca.subjectName.toArrayBuffer()), sha1(ca.publicKey.rawData.slice(-65))];
  const serial = Buffer.from(data.serial_number.replaceAll(":", ""), "hex");
  const certificate = der(0x30, algorithm, ...hashes, der(0x02, Buffer.alloc(serial[0] >> 7), serial));
  return { serial, body: der(0x30, der(0x30, der(0x30, der(0x30, certificate)))) };
}

describe("beside bao agent", () => {
  test("each verb, body and path gets the same reply", async () => {
    const mimir = await mimirProxy(store, { role });
    const bao = await baoProxy(store, mimir.token);
    const body = '{"word":"één"}';
    const patch = { body: '{"data":{"more":"1"}}', headers: { "content-type": "application/merge-patch+json" } };
    const form = { "content-type": "application/x-www-form-urlencoded" };
    const upgrade = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AA" };
    for (const [status, ...request] of [
      [200, "GET", "/v1/api/dir/app"],
      [200, "LIST", "/v1/api/dir"],
      [200, "LIST", "/v1/secret/metadata/?limit=1", { body: "{}" }],
      [404, "LIST", "/v1/api/none/"],
      [200, "SCAN", "/v1/secret/metadata/"],
      [200, "HELP", "/v1/api/dir/app"],
      [405, "UNHEARD-OF", "/v1/api/dir/app"],
      [405, "TRACE", "/v1/api/dir/app"],
      [200, "HEAD", "/v1/sys/health"],
      [400, "OPTIONS", "/v1/api/dir/app"],
      [204, "POST", "/v1/api/post", { body }],
      [200, "GET", "/v1/api/post"],
      [204, "PUT", "/v1/api/chunked", { body, headers: { "transfer-encoding": "chunked" } }],
      [204, "PUT", "/v1/api/expect", { body, headers: { expect: "100-continue" } }],
      [204, "PUT", "/v1/api/upgrade", { body, headers: upgrade }],
      [204, "POST", "/v1/api/form", { body: "a=b", headers: form }],
      [400, "POST", "/v1/api/empty"],
      [400, "POST", "/v1/api/gzip", { body: gzipSync(body), headers: { "content-encoding": "gzip" } }],
      [200, "PATCH", "/v1/secret/data/dir/app", patch],
      [415, "PATCH", "/v1/secret/data/dir/app", { ...patch, headers: { "content-type": "application/json" } }],
      [204, "DELETE", "/v1/api/post", { body }],
      [404, "GET", "/v1/api/post"],
      [200, "GET", "/v1/pki/ca", { headers: { "accept-encoding": "gzip" } }],
      [200, "GET", "/v1/pki/crl"],
      [200, "GET", "/v1/api/dir%2Fapp"],
      [200, "GET", "/v1/api/%C3%A9%20x"],
      [200, "GET", "/v1/api/\xc3\xa9%20x"],
      [200, "GET", "/v1/api/dir/app", { headers: { "x-long": "x".repeat(40_000) } }],
      [200, "GET", "/v1/api/dir/app", { headers: { "x-vault-wrap-ttl": "1m" } }],
      [200, "GET", "/v1/api/dir/app", { headers: { "x-vault-token": [store.rootToken, "wrong"] } }],
      [403, "GET", "/v1/api/dir/app", { headers: { "x-vault-token": "wrong" } }],
    ]) {
      const [ours, theirs] = await Promise.all([mimir.send(...request), bao.send(...request)]);
      const name = request.slice(0, 2).join(" ");
      expect(essenceOf(ours), name).toEqual({ ...essenceOf(theirs), status });
    }
    const lengthAt = async ({ send }) => Number((await send("HEAD", "/v1/pki/ca")).headers["content-length"]);
    expect(await lengthAt(mimir)).toBeGreaterThan(0);
    expect(await lengthAt(mimir)).toBe(await lengthAt(bao));
    // bao agent retries these for a long while. Mimir leaves that to the app.
    for (const status of [429, 503]) {
      expect((await mimir.send("GET", `/v1/sys/health?activecode=${status}`)).status).toBe(status);
    }
  });

  test("an OCSP request gets the certificate's status", async () => {
    const mimir = await mimirProxy(store);
    const { serial, body } = await ocspRequest();
    for (const client of [mimir, await baoProxy(store, mimir.token)]) {
      const headers = { "content-type": "application/ocsp-request" };
      const { status, bytes } = await client.send("POST", "/v1/pki/ocsp", { headers, body });
      expect([status, bytes.includes(serial)]).toEqual([200, true]);
    }
  });

  test("the app's requests go to the namespace that they name, whatever the agent's own", async () => {
    const headers = { "x-vault-namespace": "team" };
    await store.call("POST", "sys/namespaces/team", {});
    const team = { ...store, call: (method, path, body) => store.call(method, `team/${path}`, body) };
    await store.reviewer.attachTo(team);
    await team.call("POST", "sys/namespaces/child", {});
    for (const name of ["team", "team/child"]) {
      await store.call("POST", `${name}/sys/mounts/api`, { type: "kv" });
      await store.call("POST", `${name}/api/dir/app`, { name });
    }
    await team.call("PUT", "sys/policies/acl/all", { policy: grant(["*"]) });
    const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*" };
    await team.call("POST", "auth/kubernetes/role/default", { ...binding, token_policies: "all" });
    const mimir = await mimirProxy(store, { namespace: "team" });
    for (const client of [mimir, await baoProxy(store, mimir.token, { BAO_NAMESPACE: "team" })]) {
      const read = async (path, headers) => {
        const { status, json } = await client.send("GET", `/v1/${path}`, { headers });
        return json.data?.name ?? status;
      };
      expect(await read("api/dir/app")).toBe(403);
      expect(await read("api/dir/app", headers)).toBe("team");
      expect(await read("team/api/dir/app")).toBe("team");
      expect(await read("child/api/dir/app", headers)).toBe("team/child");
      expect(await read("api/dir/app", { "x-vault-namespace": "team/child" })).toBe("team/child");
    }
  });
});

describe("on one connection", () => {
  const head = (line, ...headers) => [`${line} HTTP/1.1`, "Host: proxy", ...headers, "", ""].join("\r\n");
  const sized = (line, body) => head(line, `Content-Length: ${body.length}`) + body;
  const chunks = (...parts) => parts.map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join("");
  const chunked = (line, ...parts) => `${head(line, "Transfer-Encoding: chunked")}${chunks(...parts)}0\r\nA: b\r\n\r\n`;

  test("LIST and SCAN work after any request, however the bytes are split", async () => {
    const { converse } = await mimirProxy(store, { role });
    for (const size of [Infinity, 1, 2, 7, 50]) {
      const folder = `/v1/api/${unique("folder")}`;
      const text = [
        head(`LIST ${folder}`),
        sized(`PUT ${folder}/a`, '{"a":\r\n\r\n1}'),
        head(`LIST ${folder}`),
        chunked(`PUT ${folder}/b`, '{"b"', ":\r\n\r\n2}"),
        `\r\n${head("SCAN /v1/secret/metadata")}`,
        sized(`LIST ${folder}`, "{}"),
        head(`GET ${folder}/a`),
      ].join("");
      const replies = await converse(size === Infinity ? [text] : text.match(new RegExp(`.{1,${size}}`, "gs")));
      expect(statusesIn(replies), `packets of ${size}`).toEqual([404, 204, 200, 204, 200, 200, 200]);
      expect(replies).toMatch(/"keys":\["a"\].*"keys":\["dir\/app"\].*"keys":\["a","b"\].*"data":\{"a":1\}/s);
    }
  });

  test("a body that looks like a request stays a body, and a request of doubtful length goes nowhere", async () => {
    const gateway = await gatewayTo(store);
    const { converse } = await mimirProxy(store, { service: gateway.address });
    const bodies = [];
    gateway.intercept = async (incoming, response) => {
      bodies.push(`${incoming.method} ${await buffer(incoming)}`);
      response.end();
    };
    const inner = `\r\n\r\n${head("LIST /v1/inner")}`;
    const manyHeaders = Array.from({ length: 2100 }, () => "Te: trailers");
    await converse([
      sized("GET /v1/a", inner),
      chunked("DELETE /v1/a", "0\r\n\r\n", inner),
      head("OPTIONS /v1/a", "Connection: content-length", ...manyHeaders, `Content-Length: ${inner.length}`) + inner,
      head("PUT /v1/a"),
    ]);
    expect(bodies.splice(0)).toEqual([`GET ${inner}`, `DELETE 0\r\n\r\n${inner}`, `OPTIONS ${inner}`, "PUT "]);
    for (const [status, ...headers] of [
      [400, "Content-Length: 5", "Transfer-Encoding: chunked"],
      [400, "Content-Length: 5", "Content-Length: 0"],
      [400, "Content-Length: -5"],
      [400, "Transfer-Encoding : chunked"],
      [501, "Transfer-Encoding: gzip, chunked"],
    ]) {
      expect(statusesIn(await converse([`${head("PUT /v1/a", ...headers)}0\r\n\r\n`])), headers.join()).toEqual([
        status,
      ]);
    }
    expect(statusesIn(await converse(["\x16\x03\x01"]))).toEqual([400]);
    expect(await converse([head("PUT /v1/a", "Content-Length: 9"), "half"])).toBe("");
    expect(bodies).toEqual([]);
  });
});

// The gateway stands in for the store here, to show the bytes that arrive and to send what OpenBao would not.
describe("behind a gateway", () => {
  async function proxyBehindGateway(intercept) {
    const gateway = await gatewayTo(store);
    const proxy = await mimirProxy(store, { service: gateway.address });
    return { gateway: Object.assign(gateway, { intercept, seen: [] }), ...proxy };
  }

  test("paths arrive as they were sent, and none leads out of the store's address", async () => {
    const { gateway, send } = await proxyBehindGateway((_, response) => response.end());
    const paths = [
      "/v1//a//b/",
      "/v1/a/../b/./c",
      "/v1/a/%2e%2E/%2F%zz\\{x}",
      "/v1/a?b='c'&b=../../..&&%",
      "/v1/@x.invalid",
    ];
    for (const path of [...paths, "http://other.invalid/v1/a", "//v1/a"]) await send("GET", path);
    const climbing = ["..", "a/../..", "%2e%2e/x", "a//../../x", "a%2fb/../../x", "..%2fx", "..\\x", "..;/x", "./../x"];
    for (const path of climbing) expect((await send("GET", `/v1/${path}`)).status, path).toBe(400);
    for (const path of ["//other.invalid/v1/a", "/v1x", "/ui/"])
      expect((await send("GET", path)).status, path).toBe(404);
    expect(gateway.seen.map(({ url }) => url)).toEqual([...paths, "/v1/a", "/v1/a"].map((path) => `/vault${path}`));
  });

  test("repeated headers and compressed bodies pass both ways", async () => {
    const { gateway, send } = await proxyBehindGateway((incoming, response) =>
      incoming.pipe(response.writeHead(200, { "set-cookie": ["a=1", "b=2"], "content-encoding": "gzip" })),
    );
    const headers = {
      "x-vault-mfa": ["one:1", "two:2"],
      authorization: "Bearer own",
      connection: "x-hop",
      "x-hop": "1",
    };
    const body = gzipSync(randomBytes(1000));
    const reply = await send("POST", "/v1/a", { headers, body });
    expect(reply).toMatchObject({
      bytes: body,
      headers: { "set-cookie": ["a=1", "b=2"], "content-encoding": ["gzip"] },
    });
    const { host: _, connection: __, ...arrived } = gateway.seen[0].headers;
    expect(arrived).toEqual({
      "x-vault-mfa": ["one:1", "two:2"],
      authorization: ["Bearer own"],
      "content-length": [`${body.length}`],
    });
  });

  test("a redirect is followed within the store's API, and the token goes nowhere else", async () => {
    const other = await gatewayTo(store);
    const { gateway, send } = await proxyBehindGateway((incoming, response) => {
      const location = new URL(incoming.url, gateway.address).searchParams.get("to");
      if (location) response.writeHead(307, { location }).end();
      else incoming.pipe(response);
    });
    const sentTo = (location, body = "body") => send("PATCH", `/v1/a?to=${location}`, { body });
    expect((await sentTo("/vault/v1/b")).bytes.toString()).toBe("body");
    expect(gateway.seen.at(-1)).toMatchObject({ method: "PATCH", url: "/vault/v1/b" });
    expect(await sentTo("/login")).toMatchObject({ status: 307, headers: { location: ["/login"] } });
    expect((await sentTo(`${other.address}/v1/b`)).json.errors.join()).toContain("MIMIR_STORE_REDIRECT");
    expect((await sentTo("/vault/v1/b", Buffer.alloc(9 * 2 ** 20))).status).toBe(307);
    expect([other.seen, gateway.seen.filter(({ url }) => !url.startsWith("/vault/v1/"))]).toEqual([[], []]);
  });

  test("the app's next try after a sealed replica's reply goes over a new connection", async () => {
    const sockets = [];
    const { send } = await proxyBehindGateway(({ socket, url }, response) => {
      sockets.push(socket);
      response.writeHead(Number(url.slice(-3))).end();
    });
    for (const status of [200, 503, 200]) expect((await send("GET", `/v1/${status}`)).status).toBe(status);
    expect(sockets[2]).not.toBe(sockets[1]);
  });

  test("a long body keeps its bytes and its end, whatever the verb", async () => {
    const { send } = await proxyBehindGateway(async (incoming, response) => response.end(await buffer(incoming)));
    const body = randomBytes(9 * 2 ** 20);
    for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
      expect((await send("DELETE", "/v1/a", { headers, body })).bytes.equals(body)).toBe(true);
    }
  });

  test("when one side breaks off a stream, the other learns of it", async () => {
    const exchanges = [];
    const { open, converse, agent } = await proxyBehindGateway((incoming, response) => {
      exchanges.push({ incoming: incoming.resume(), response });
      if (incoming.method === "GET") response.write("part");
    });
    const cutByStore = await open("GET", "/v1/a");
    exchanges[0].response.destroy();
    await expect(buffer(cutByStore)).rejects.toThrow("aborted");
    const leftByApp = await open("GET", "/v1/a");
    await once(leftByApp, "data");
    leftByApp.destroy();
    await expect.poll(() => exchanges[1].response.destroyed).toBe(true);
    await converse(["PUT /v1/a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nffffff\r\n", Buffer.alloc(12 * 2 ** 20)]);
    await expect.poll(() => exchanges[2]?.incoming.destroyed).toBe(true);
    expect(exchanges[2].incoming.complete).toBe(false);
    (await open("GET", "/v1/a")).on("error", () => {});
    expect(await agent.stop("SIGTERM")).toBe(0);
  });

  test("the agent's token is cut from an error, and a look-up that cannot be read is withheld", async () => {
    const { send, token } = await proxyBehindGateway(({ url, headers }, response) => {
      const body = JSON.stringify({ errors: [`bad ${headers["x-vault-token"]}`] });
      if (url.endsWith("-self")) response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(body));
      else response.writeHead(400, { "content-type": "application/json", "content-length": body.length }).end(body);
    });
    expect(token).not.toBe("");
    expect((await send("GET", "/v1/a")).json).toEqual({ errors: ["bad "] });
    expect((await send("GET", "/v1/auth/token/lookup-self")).status).toBe(502);
  });
});

test("the store's log is streamed as it is written", async () => {
  const { open } = await mimirProxy(store, { role });
  const log = await open("GET", "/v1/sys/monitor?log_format=json");
  let text = "";
  log.on("data", (piece) => (text += piece));
  await expect
    .poll(async () => {
      await store.call("POST", `sys/mounts/${unique("watched")}`, { type: "kv" });
      return text;
    })
    .toContain("watched");
  log.destroy();
});

test("no way of asking shows the app the agent's token", async () => {
  const { send, token } = await mimirProxy(store, { role });
  for (const [method, path, body] of [
    ["GET", "/v1/auth/token/lookup-self"],
    ["GET", "/v1/auth/token/lookup", '{"token":"ignored"}'],
    ["POST", "/v1/auth/token/lookup", '{"token":""}'],
    ["GET", "/v1//auth/x/../token/lookup%2Dself?a=b"],
    ["PUT", "/v1/auth/token/renew-self"],
  ]) {
    const { status, bytes } = await send(method, path, { body });
    expect([status, bytes.includes(role), bytes.includes(token)], path).toEqual([200, true, false]);
    const wrapped = await send(method, path, { body, headers: { "x-vault-wrap-ttl": "1m" } });
    expect(wrapped.json, path).toEqual({ errors: [expect.stringContaining("without X-Vault-Wrap-TTL")] });
  }
  const other = (await store.call("POST", "auth/token/create", {})).auth.client_token;
  expect((await send("POST", "/v1/auth/token/lookup", { body: JSON.stringify({ token: other }) })).json.data.id).toBe(
    other,
  );
});

test("no help page holds the agent's token", async () => {
  const { send, token } = await mimirProxy(store, { role });
  for (const endpoint of ["lookup-self", "renew-self", "lookup"]) {
    for (const [method, query] of [
      ["GET", "?help=1"],
      ["HELP", ""],
    ]) {
      const { status, bytes } = await send(method, `/v1/auth/token/${endpoint}${query}`);
      expect([endpoint, status, bytes.includes(token)]).toEqual([endpoint, 200, false]);
    }
  }
});

test("a gateway cannot echo the agent's token in a header or a stream", async () => {
  const gateway = await gatewayTo(store);
  const { send, token } = await mimirProxy(store, { role, service: gateway.address });
  const text = `a ${token} b ${token} ${token.slice(0, 2)}`;
  gateway.intercept = async (_, response) => {
    response.writeHead(200, { "content-type": "text/plain", "content-length": text.length, "x-seen": `was ${token}` });
    for (const piece of [text.slice(0, 5), text.slice(5, 9), text.slice(9)]) await sleep(30, response.write(piece));
    response.end();
  };
  const { bytes, headers } = await send("GET", "/v1/api/dir/app");
  expect(String(bytes)).toBe(text.replaceAll(token, "*".repeat(token.length)));
  expect(JSON.stringify(headers)).not.toContain(token);
});

test("a JSON reply that is cut off is a network error", async () => {
  const gateway = await gatewayTo(store);
  const { send } = await mimirProxy(store, { role, service: gateway.address });
  gateway.intercept = (_, response) => {
    response.writeHead(200, { "content-type": "application/json", "content-length": 100 });
    response.write("{", () => setTimeout(() => response.destroy(), 50));
  };
  const { status, json } = await send("GET", "/v1/api/dir/app");
  expect([status, json.errors[0]]).toEqual([502, expect.stringMatching(/^MIMIR_STORE_UNREACHABLE .*was cut/)]);
});

test("an app's repeated KV read keeps its connection, and survives the loss of it", async () => {
  const balancer = await startBalancer(store);
  const { send } = await mimirProxy(store, { role, service: balancer.address });
  const read = async () => (await send("GET", "/v1/api/dir/app")).status;
  await read();
  const opened = balancer.connections.length;
  await sleep(700);
  expect([await read(), balancer.connections.length]).toEqual([200, opened]);
  balancer.forget();
  expect(await read()).toBe(200);
});
