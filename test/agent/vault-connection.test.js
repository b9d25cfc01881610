import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer } from "node:tls";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { freePort } from "../../cli/openbao/server.ts";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { localVaultPod, mounting } from "../support/vault-pods.js";

const store = useStore({ database: true, pki: true });

beforeAll(() => store.put("api/app", { key: "value" }));

describe("TLS", () => {
  /** The store behind a certificate for store.test alone. */
  async function podBehindTls(settings, policy) {
    const [server, client] = await Promise.all([selfSignedServer(["store.test"]), selfSignedServer(["pod.test"])]);
    const clients = [];
    const front = createServer({ ...server, requestCert: true, rejectUnauthorized: false }, (socket) => {
      clients.push(socket.getPeerCertificate().fingerprint256);
      const upstream = connect(new URL(store.address).port, "127.0.0.1").on("error", () => socket.destroy());
      socket
        .on("error", () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    });
    await once(front.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void front.close());
    const tls = scratch({
      "cas/ca.crt": server.caCert,
      "tls.crt": client.cert,
      "tls.key": client.key,
      "other.key": server.key,
    });
    const service = `https://127.0.0.1:${front.address().port}`;
    const annotations = {
      service,
      "agent-copy-volume-mounts": "app",
      "agent-inject-secret-app": "api/app",
      ...settings(tls),
    };
    const pod = await localVaultPod(store, () => annotations, {
      spec: mounting(tls),
      policy: { allowedStores: [service], ...policy },
    });
    return { pod, clients, tls, fingerprint: new X509Certificate(client.cert).fingerprint256 };
  }

  test("the pod's CA, server name and client certificate are used", async () => {
    const { pod, clients, fingerprint } = await podBehindTls((tls) => ({
      "ca-cert": `${tls}/cas/ca.crt`,
      "tls-server-name": "store.test",
      "client-cert": `${tls}/tls.crt`,
      "client-key": `${tls}/tls.key`,
    }));
    await pod.init();
    expect(pod.read("app")).toBe("key: value\n");
    expect(new Set(clients)).toEqual(new Set([fingerprint]));
  });

  test("a rotated client certificate is taken up, and the old one serves while only one file has changed", async () => {
    const { pod, clients, tls, fingerprint } = await podBehindTls((tls) => ({
      "ca-cert": `${tls}/cas/ca.crt`,
      "tls-server-name": "store.test",
      "client-cert": `${tls}/tls.crt`,
      "client-key": `${tls}/tls.key`,
      "agent-inject-secret-app": "api/rotating",
    }));
    await store.put("api/rotating", { key: "first" });
    const [agent, next] = [await pod.run(), await selfSignedServer(["pod.test"])];
    const certificateAfter = async (file, content) => {
      writeFileSync(`${tls}/${file}`, content);
      await store.put("api/rotating", { key: file });
      agent.signal("SIGHUP");
      await expect.poll(() => pod.read("app")).toBe(`key: ${file}\n`);
      return clients.at(-1);
    };
    expect(await certificateAfter("tls.crt", next.cert)).toBe(fingerprint);
    expect(await certificateAfter("tls.key", next.key)).toBe(new X509Certificate(next.cert).fingerprint256);
  });

  test.each([
    ["ca-key names a folder of authorities", (tls) => ({ "ca-key": `${tls}/cas`, "tls-server-name": "store.test" })],
    ["the administrator allows tls-skip-verify", () => ({ "tls-skip-verify": "true" })],
  ])("the pod starts where %s", async (_, settings) => {
    const { pod } = await podBehindTls(settings, { allowTlsSkipVerify: true });
    await pod.init();
    expect(pod.read("app")).toBe("key: value\n");
  });

  test.each([
    ["a name that the certificate lacks", (tls) => ({ "ca-cert": `${tls}/cas/ca.crt` }), /MIMIR_STORE_TLS/],
    ["a missing CA", (tls) => ({ "ca-cert": `${tls}/ca.pem` }), /ca.pem: It cannot be read \(ENOENT\)/],
    ["a key for a CA", (tls) => ({ "ca-cert": `${tls}/tls.key` }), /no PEM certificate/],
    [
      "another certificate's key",
      (tls) => ({ "client-cert": `${tls}/tls.crt`, "client-key": `${tls}/other.key` }),
      /not a certificate and its key/,
    ],
  ])("%s is named", async (_, settings, message) => {
    const { pod } = await podBehindTls(settings, { allowTlsSkipVerify: true });
    const { code, stderr } = await pod.tryInit();
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).not.toContain("PRIVATE KEY");
  });
});

describe("the API proxy", () => {
  async function proxy(settings) {
    const [port, role] = [await freePort(), await store.role(unique("proxied"))];
    const pod = await localVaultPod(store, () => ({
      role,
      "agent-cache-enable": "true",
      "agent-cache-listener-port": String(port),
      "agent-inject-token": "true",
      ...settings,
    }));
    const agent = await pod.run();
    const call = (path, options) => fetch(`http://127.0.0.1:${port}${path}`, options);
    return { pod, agent, role, call, json: async (...args) => (await call(...args)).json() };
  }

  test.each([
    ["true", 200, 403],
    ["force", 200, 200],
    ["false", 403, 403],
  ])("with use-auto-auth-token %s, no token gives %i and a wrong one %i", async (use, bare, wrong) => {
    const { call, pod } = await proxy({ "agent-cache-use-auto-auth-token": use });
    const statusWith = async (headers) => (await call("/v1/api/app", { headers })).status;
    expect(await statusWith({})).toBe(bare);
    expect(await statusWith({ "X-Vault-Token": "wrong" })).toBe(wrong);
    expect(await statusWith({ Authorization: "Bearer wrong" })).toBe(wrong);
    expect(await statusWith({ "X-Vault-Token": pod.read("token") })).toBe(200);
  });

  test("writes, lists, refusals and binary replies pass unchanged, and static secrets are never stale", async () => {
    const { call, json } = await proxy();
    const path = unique("/v1/api/own/key");
    for (const word of ["één", "two"]) {
      expect((await call(path, { method: "POST", body: JSON.stringify({ word }) })).status).toBe(204);
      expect((await json(path)).data).toEqual({ word });
    }
    expect((await json("/v1/api/own?list=true")).data.keys).toContain(path.split("/").at(-1));
    expect((await json("/v1/sys/policies/acl/default")).errors.join()).toContain("permission denied");
    const bytesOf = async (reply) => Buffer.from(await (await reply).arrayBuffer());
    expect(await bytesOf(call("/v1/pki/ca"))).toEqual(await bytesOf(fetch(`${store.address}/v1/pki/ca`)));
  });

  test("the agent's token is lent, and not shown", async () => {
    const { call, pod, role } = await proxy();
    for (const [endpoint, method] of [
      ["lookup-self", "GET"],
      ["renew-self", "POST"],
    ]) {
      const text = await (await call(`/v1/auth/token/${endpoint}`, { method })).text();
      expect(text).toContain(role);
      expect(text).not.toContain(pod.read("token"));
    }
  });

  test("a revoked token is replaced within the request, and in the token file", async () => {
    const { call, pod } = await proxy();
    const token = pod.read("token");
    await store.call("POST", "auth/token/revoke", { token });
    expect((await call("/v1/api/app")).status).toBe(200);
    await expect.poll(() => pod.read("token")).not.toBe(token);
  });

  test("the same request gives the same lease, which is renewed, until the app revokes it", async () => {
    const name = await store.databaseRole(unique("cached"), { ttl: "12s" });
    const policy = `path "database/*" { capabilities = ["read"] }\npath "sys/leases/revoke" { capabilities = ["update"] }`;
    const { call, json } = await proxy({ role: await store.role(name, { policy }) });
    const lease = async () => (await json(`/v1/database/creds/${name}`)).lease_id;
    const [lease_id, ...others] = await Promise.all([lease(), lease(), lease()]);
    expect(others).toEqual([lease_id, lease_id]);
    const renewedAt = async () => (await store.call("POST", "sys/leases/lookup", { lease_id })).data.last_renewal;
    await expect.poll(renewedAt).not.toBeNull();
    expect(await lease()).toBe(lease_id);

    await call("/v1/sys/leases/revoke", { method: "PUT", body: JSON.stringify({ lease_id }) });
    const next = await lease();
    expect(next).toMatch(/^database\/creds/);
    expect(next).not.toBe(lease_id);
    await call("/agent/v1/cache-clear", { method: "POST" });
    expect(await lease()).not.toBe(next);
  });

  test("quit is answered only when it is enabled, and the agent stays for the kubelet to end", async () => {
    const [closed, open] = await Promise.all([proxy(), proxy({ "agent-enable-quit": "true" })]);
    expect((await closed.call("/agent/v1/quit", { method: "POST" })).status).toBe(404);
    expect((await open.call("/agent/v1/quit", { method: "POST" })).status).toBe(200);
    expect((await open.call("/v1/api/app")).status).toBe(200);
    await open.agent.stop("SIGTERM");
    expect(await open.agent.exited).toBe(0);
  });

  test("a request that is too large for the store is refused", async () => {
    const { call } = await proxy();
    expect((await call("/v1/api/big", { method: "POST", body: Buffer.alloc(33 * 2 ** 20, " ") })).status).toBe(413);
  });
});
