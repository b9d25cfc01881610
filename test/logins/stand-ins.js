// OpenBao has no aws, gcp or azure auth, and no cloud can be had here. These stand in for both, on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { loginPod } from "./pods.js";

/** A cloud's servers. `routes` answer by "METHOD /path" with a body, or with a function of the response. */
async function startCloud() {
  const cloud = { routes: {}, asked: [] };
  const server = createServer(async (request, response) => {
    const [url, body] = [new URL(request.url, cloud.address), await text(request)];
    const line = `${request.method} ${url.pathname}`;
    const fields = body.startsWith("{")
      ? JSON.parse(body)
      : Object.fromEntries(new URLSearchParams(body || url.search));
    cloud.asked.push({ line, headers: request.headers, fields });
    const answer = cloud.routes[line]?.(fields) ?? replyWith(404);
    (typeof answer === "function" ? answer : replyWith(200, answer))(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  cloud.address = `http://127.0.0.1:${server.address().port}`;
  cloud.lines = () => cloud.asked.map(({ line }) => line);
  cloud.request = (line) => cloud.asked.findLast((each) => each.line === line);
  return cloud;
}

/** Every endpoint that the agent knows is replaced, so that even a faulty agent reaches nothing but the stand-in. */
const endpointsAt = (address) => ({
  AWS_ENDPOINT_URL_STS: `${address}/sts`,
  AWS_EC2_METADATA_SERVICE_ENDPOINT: address,
  GCE_METADATA_HOST: new URL(address).host,
  CLOUDSDK_API_ENDPOINT_OVERRIDES_IAMCREDENTIALS: `${address}/iam/`,
  AZURE_AUTHORITY_HOST: `${address}/entra/`,
  AZURE_POD_IDENTITY_AUTHORITY_HOST: address,
});

/**
 * A pod before a real OpenBao, whose logins a stand-in takes: it records them in `logins`, and gives a real token
 * unless `refusal` is set. `files` and `env` are called with the cloud's address, and `env` with the files' folder too.
 */
export async function cloudPod(store, type, { routes, files, env, config, settings, policy }) {
  const [cloud, vault] = [await startCloud(), await startFaultProxy(store)];
  cloud.routes = { ...routes };
  vault.only = new RegExp(`^POST auth/${type}/login$`);
  vault.fault = async (response) =>
    (pod.refusal ?? replyWith(200, await store.call("POST", "auth/token/create-orphan", { policies: ["reader"] })))(
      response,
    );
  const pod = await loginPod(store, type, {
    files: files?.(cloud.address),
    config: () => ({ role: "web", ...config }),
    settings,
    policy: { storeAddress: vault.address, ...policy },
    env: (folder) => ({ ...endpointsAt(cloud.address), ...env?.(folder, cloud.address) }),
  });
  const logins = () => vault.requests.filter(({ line }) => vault.only.test(line)).map(({ body }) => JSON.parse(body));
  return Object.assign(pod, {
    cloud,
    vault,
    logins,
    /** Runs the init container, and gives what it sent to log in. */
    async login() {
      expect(await pod.init()).not.toContain("hush");
      expect(pod.read("pin")).toBe("4711");
      return logins().at(-1);
    },
  });
}

export const WITH_METADATA = { allowMetadataServer: true };
