import { once } from "node:events";
import { connect } from "node:tls";
import { expect } from "vitest";
import { start } from "./programs.js";
import { STORE_ADDRESS } from "./store-stand-in.js";

export const CA_SECRET = "secrets/mimir-system/mimir-webhook-ca";

export const authoritiesIn = (objects) => objects[CA_SECRET]?.data?.["authorities.json"].json ?? [];

export function requestRotation(objects) {
  objects[CA_SECRET].metadata.annotations = { "mimir.norncorp.com/rotate": "now" };
}

/** Starts `mimir webhook` with a managed certificate. It has one only after every step that was due is taken. */
export async function startWebhook(cluster, options) {
  const place = ["--listen", "127.0.0.1:0", "--service-namespace", "mimir-system", "--kubernetes-version", "1.37"];
  const policy = ["--store-address", STORE_ADDRESS, "--agent-image", "mimir:1"];
  const webhook = start(["webhook", ...place, ...policy], { ...options, env: cluster.env });
  await expect.poll(() => webhook.stderr).toContain("issued a server certificate");
  await expect.poll(() => webhook.stderr).toContain("listening");
  async function servedCertificate() {
    const port = Number(/"port":(\d+)/.exec(webhook.stderr)[1]);
    // It is dated by the webhook's clock, so the caller checks who signed it.
    const socket = connect({ host: "127.0.0.1", port, rejectUnauthorized: false });
    await once(socket, "secureConnect");
    const certificate = socket.getPeerX509Certificate();
    socket.destroy();
    return certificate;
  }
  return Object.assign(webhook, { servedCertificate });
}
