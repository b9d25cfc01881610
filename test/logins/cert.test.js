import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { freePort } from "../../cli/openbao/server.ts";
import { certificate } from "../support/certificates.js";
import { unique, useStore } from "../support/store.js";
import { addSecret, loginPod, lookUp } from "./pods.js";

const store = useStore({ tls: true });

beforeAll(async () => {
  await addSecret(store);
  await store.call("POST", "sys/auth/cert", { type: "cert" });
});

async function newRole(settings) {
  const [name, issuer] = [unique("web"), await certificate(unique("CA"))];
  await store.call("POST", `auth/cert/certs/${name}`, {
    certificate: issuer.cert,
    token_policies: "reader",
    ...settings,
  });
  return { name, issue: (subject, more) => certificate(subject, { issuer, names: [`${subject}.test`], ...more }) };
}

const pairIn = (folder) => ({ "client-cert": `${folder}/tls.crt`, "client-key": `${folder}/tls.key` });

async function podOf({ cert, key }, options) {
  const pod = await loginPod(store, "cert", { files: { "tls.crt": cert, "tls.key": key }, config: pairIn, ...options });
  return Object.assign(pod, {
    metadata: async () => (await lookUp(store, pod.read("token")))?.meta,
    rotate(next) {
      writeFileSync(join(pod.mounted, "tls.crt"), next.cert);
      writeFileSync(join(pod.mounted, "tls.key"), next.key);
    },
  });
}

test.each([
  ["the method's own keys", (name) => ({ config: (folder) => ({ name, ...pairIn(folder) }) })],
  ["the annotations for TLS", () => ({ config: undefined, settings: ({ mounted }) => pairIn(mounted) })],
])("with the certificate in %s, a rotated one is used for the next login", async (_, optionsFor) => {
  const role = await newRole();
  const pod = await podOf(await role.issue("first"), optionsFor(role.name));
  const agent = await pod.run();
  expect([pod.read("pin"), await pod.metadata()]).toMatchObject([
    "4711",
    { cert_name: role.name, common_name: "first" },
  ]);
  pod.rotate(await role.issue("second"));
  await pod.logInAgain(agent);
  expect(await pod.metadata()).toMatchObject({ common_name: "second" });
});

test("the token is renewed with the certificate that logged in, also after its files have changed", async () => {
  const role = await newRole({ token_ttl: "9s" });
  const pod = await podOf(await role.issue("first"), { settings: () => ({ "log-level": "debug" }) });
  const agent = await pod.run();
  const renewals = () => agent.stderr.match(/token renewed/g)?.length;
  await expect.poll(renewals).toBe(1);
  pod.rotate(await role.issue("second"));
  await expect.poll(renewals).toBe(2);
  expect(await pod.metadata()).toMatchObject({ common_name: "first" });
});

test("an agent that starts after a rotation replaces the token that it cannot renew, and reports no error", async () => {
  const role = await newRole({ token_ttl: "12s" });
  const pod = await podOf(await role.issue("first"));
  await pod.init();
  pod.rotate(await role.issue("second"));
  const agent = await pod.startAgent();
  await expect.poll(pod.metadata).toMatchObject({ common_name: "second" });
  expect(agent.stderr).not.toContain("MIMIR_STORE");
});

test("ca_cert is what the login trusts", async () => {
  const pair = await (await newRole()).issue("web");
  const pod = await podOf(pair, { config: (folder) => ({ "ca-cert": `${folder}/ca.crt`, ...pairIn(folder) }) });
  writeFileSync(join(pod.mounted, "ca.crt"), (await certificate("Other")).cert);
  expect(await pod.failure()).toContain("MIMIR_STORE_TLS");
  writeFileSync(join(pod.mounted, "ca.crt"), store.caCert);
  await pod.init();
});

test("the API proxy does not let the app log in with the agent's certificate", async () => {
  const port = await freePort();
  const settings = () => ({
    "agent-cache-enable": "true",
    "agent-cache-use-auto-auth-token": "false",
    "agent-cache-listener-port": String(port),
  });
  await (await podOf(await (await newRole()).issue("web"), { settings })).run();
  const reply = await fetch(`http://127.0.0.1:${port}/v1/auth/cert/login`, { method: "POST" });
  expect(await reply.json()).toEqual({ errors: [expect.stringMatching(/client certificate/)] });
});

test.each([
  ["of another CA", () => certificate("web", { names: ["web.test"] }), /no certificate role takes/],
  ["that has expired", (role) => role.issue("web", { expired: true }), /no certificate role takes/],
  [
    "with another key",
    async (role) => ({ ...(await role.issue("a")), key: (await role.issue("b")).key }),
    /and its key/,
  ],
])("a certificate %s is named", async (_, make, message) => {
  const log = await (await podOf(await make(await newRole()))).failure();
  expect(log).toMatch(message);
  expect(log).not.toContain("PRIVATE KEY");
});
