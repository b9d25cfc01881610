import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { PairHolder } from "../../certs/source.ts";
import { startWebhook } from "../../webhook/http/server.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";

export const reviewRequest = (kind, object, extra) => ({
  apiVersion: "admission.k8s.io/v1",
  kind: "AdmissionReview",
  request: { uid: "uid-1", kind: { kind }, operation: "CREATE", namespace: "apps", object, ...extra },
});

/** A webhook on loopback, in this process, for the length of one test. */
export async function runningWebhook(options) {
  const { caCert, ...pair } = await selfSignedServer(["127.0.0.1"]);
  const certificates = new PairHolder();
  certificates.replace(pair);
  const logs = [];
  const record = (fields, message) => logs.push({ ...fields, message });
  const log = { debug: record, info: record, warn: record, error: record };
  const policy = { ...DEFAULT_POLICY, storeAddress: "https://store.example:8200" };
  const webhook = await startWebhook({ host: "127.0.0.1", port: 0, certificates, policy, log, ...options });
  onTestFinished(() => webhook.close());

  async function call(path, body, tls = { ca: caCert }) {
    const headers = { "content-type": "application/json", connection: "keep-alive" };
    const method = body === undefined ? "GET" : "POST";
    const outgoing = request({ host: "127.0.0.1", port: webhook.port, path, method, headers, agent: false, ...tls });
    const [reply] = await once(
      outgoing.on("error", () => {}).end(Buffer.isBuffer(body) ? body : JSON.stringify(body)),
      "response",
    );
    return { status: reply.statusCode, headers: reply.headers, body: await text(reply) };
  }
  const review = async (path, ...parts) => JSON.parse((await call(path, reviewRequest(...parts))).body).response;
  return { ...webhook, certificates, logs, call, review };
}
