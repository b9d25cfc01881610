import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { proxyFor } from "../../sources/http/proxy.ts";
import { createPod } from "../support/pods.js";
import { useStore } from "../support/store.js";

const store = useStore({ tls: true });

beforeAll(() => store.put("api/app", { k: "canary-value" }));

test("a certificate from another CA is refused, whatever the environment says", async () => {
  const { caCert } = await selfSignedServer(["127.0.0.1"]);
  const pod = await createPod(store, { secrets: "api/app" }, { policy: { storeCaCert: caCert } });
  const message = await pod.failure({ VAULT_SKIP_VERIFY: "false", NODE_TLS_REJECT_UNAUTHORIZED: "0" });
  expect(message).toMatch(/MIMIR_STORE_TLS .*not trusted.*store.caCert/);
});

test("variables that node-vault would read by itself change nothing and print nothing", async () => {
  const pod = await createPod(store, { secrets: "api/app" });
  const env = {
    VAULT_TOKEN: "s.other",
    VAULT_PREFIX: "/x",
    VAULT_NAMESPACE: "x",
    VAULT_ADDR: "http://127.0.0.1:1",
    DEBUG: "*",
  };
  const { code, stderr } = await pod.tryInit(env);
  expect(code, stderr).toBe(0);
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).msg),
  ).toEqual(["logged in", "files published"]);
});

test("plain HTTP to a TLS port is told apart from the store's own errors", async () => {
  const via = { address: store.address.replace("https", "http") };
  const pod = await createPod(store, { secrets: "api/app", "startup-timeout": "2s" }, { via });
  expect(await pod.failure()).toMatch(/Check the address and scheme|connection to the store was cut/);
});

describe("behind a proxy", () => {
  async function startTunnel({ refuse = false } = {}) {
    const tunnels = [];
    const server = createServer().on("connect", (request, client) => {
      tunnels.push({ target: request.url, login: request.headers["proxy-authorization"] });
      client.on("error", () => {});
      if (refuse) return client.end("HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n");
      const upstream = connect(new URL(store.address).port, "127.0.0.1", () => {
        client.write("HTTP/1.1 200 OK\r\n\r\n");
        client.pipe(upstream).pipe(client);
      }).on("error", () => client.destroy());
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    return { tunnels, url: `http://me:hunter2@127.0.0.1:${server.address().port}` };
  }

  test("HTTPS_PROXY carries the requests in a tunnel, and the store's certificate is still checked", async () => {
    const { tunnels, url } = await startTunnel();
    const pod = await createPod(store, { secrets: "api/app" }, { env: { HTTPS_PROXY: url, DEBUG: "*" } });
    expect((await pod.init()).stderr).not.toContain("hunter2");
    expect(pod.read("api/app/k")).toBe("canary-value");
    expect(tunnels[0]).toEqual({ target: new URL(store.address).host, login: `Basic ${btoa("me:hunter2")}` });
    const { caCert } = await selfSignedServer(["127.0.0.1"]);
    const fooled = await createPod(store, { secrets: "api/app" }, { policy: { storeCaCert: caCert } });
    expect(await fooled.failure({ HTTPS_PROXY: url })).toContain("MIMIR_STORE_TLS");
  });

  test("NO_PROXY goes around it", async () => {
    const { tunnels, url } = await startTunnel();
    await (
      await createPod(store, { secrets: "api/app" }, { env: { https_proxy: url, NO_PROXY: "127.0.0.0/8" } })
    ).init();
    expect(tunnels).toEqual([]);
  });

  test("a proxy's refusal is reported without its password", async () => {
    const { url } = await startTunnel({ refuse: true });
    const pod = await createPod(store, { secrets: "api/app", "startup-timeout": "2s" });
    const message = await pod.failure({ HTTPS_PROXY: url });
    expect(message).toMatch(/status 407.*a proxy answered/);
    expect(message).not.toContain("hunter2");
  });

  test.each([
    ["*", "https://bao.example.test", true],
    ["example.test", "https://bao.example.test", true],
    [" a.test, .EXAMPLE.test", "https://bao.example.test", true],
    ["*.example.test", "https://bao.example.test", true],
    ["ample.test", "https://bao.example.test", false],
    ["example.test:8200", "https://bao.example.test:8200", true],
    ["example.test:8200", "https://bao.example.test", false],
    ["192.0.2.0/24", "https://192.0.2.9:8200", true],
    ["192.0.2.0/24,::/999", "https://198.51.100.1", false],
    ["::1", "https://[::1]:8200", true],
  ])("NO_PROXY=%s for %s: direct is %s", (NO_PROXY, address, direct) => {
    expect(proxyFor(new URL(address), { HTTPS_PROXY: "proxy.example.test:3128", NO_PROXY })?.href).toBe(
      direct ? undefined : "http://proxy.example.test:3128/",
    );
  });
});
