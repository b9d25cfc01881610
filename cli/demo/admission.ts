import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import jsonPatch from "fast-json-patch";
import { MimirError } from "../../base/errors.ts";
import { selfSignedServer } from "../../certs/issue.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { freePort } from "../openbao/server.ts";
import { LocalProcess } from "./local-process.ts";
import type { DemoSession } from "./session.ts";

interface Review {
  response: { allowed: boolean; patch?: string; status?: { message: string } };
}

/** Starts the webhook, has it review the pod as the API server would, and gives the patched pod. */
export async function admitThroughWebhook(
  session: DemoSession,
  pod: Pod,
  store: { address: string; caCert?: string },
): Promise<Pod> {
  const { cert, key, caCert } = await selfSignedServer(["127.0.0.1"]);
  const files = Object.entries({ "tls-cert": cert, "tls-key": key, "store-ca-cert": store.caCert }).flatMap(
    ([flag, pem]) => {
      if (pem) writeFileSync(join(session.folder, flag), pem);
      return pem ? [`--${flag}=${join(session.folder, flag)}`] : [];
    },
  );
  const listen = `127.0.0.1:${await freePort()}`;
  const settings = [
    `--listen=${listen}`,
    `--store-address=${store.address}`,
    `--agent-image=${DEFAULT_POLICY.agentImage}`,
  ];
  const webhook = session.keep(
    new LocalProcess([...session.mimir, "webhook", ...files, ...settings, "--kubernetes-version=1.37"], {}),
  );
  await session.until("starting the webhook", webhook, () => webhook.stderr.includes('"listening"'));
  session.say(`Started the webhook at https://${listen}.`);

  const { response } = await post(`https://${listen}/mutate`, caCert, reviewOf(pod));
  if (!response.allowed) {
    const fault = { place: "admission", reason: "The pod was refused.", remedy: "", excerpt: response.status?.message };
    throw new MimirError({ code: "MIMIR_DEMO", ...fault });
  }
  const patch = JSON.parse(Buffer.from(response.patch ?? "", "base64").toString());
  const patched: Pod = jsonPatch.applyPatch(pod, patch, true, false).newDocument;
  const annotations = Object.entries(pod.metadata?.annotations ?? {}).map(([name, value]) => `${name}: "${value}"`);
  session.say("Sent it an AdmissionReview for a pod with these annotations:", annotations.join("\n"));
  const added = (patched.spec.initContainers ?? []).map(({ name }) => name).join(" and ");
  session.say(`Applied its patch, which adds ${added} and mounts a memory volume in the app.`);
  return patched;
}

function reviewOf(object: Pod): object {
  const kind = { group: "", version: "v1", kind: "Pod" };
  const asked = { uid: randomUUID(), kind, operation: "CREATE", namespace: object.metadata?.namespace, object };
  return { apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", request: asked };
}

async function post(url: string, ca: string, body: object): Promise<Review> {
  const outgoing = request(url, { method: "POST", ca, agent: false, headers: { "Content-Type": "application/json" } });
  const [incoming] = (await once(outgoing.end(JSON.stringify(body)), "response")) as [IncomingMessage];
  return (await json(incoming)) as Review;
}
