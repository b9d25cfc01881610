import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { selfSignedServer } from "../../../certs/issue.ts";
import { kubeconfigFor } from "../../support/kubeconfig.js";
import { contentOf, textOf } from "./samples.js";

const PATH = /^\/(?:api|apis\/[^/]+)\/[^/]+\/(?:namespaces\/([^/]+)\/)?([^/]+)(?:\/([^/]+))?(?:\/([^/]+))?$/;

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
const withData = (object, change) => (object.data ? { ...object, data: mapValues(object.data, change) } : object);
const encoded = (object) => withData(object, (content) => Buffer.from(textOf(content)).toString("base64"));
const decoded = (object) => withData(object, (base64) => contentOf(Buffer.from(base64, "base64").toString()));

/** A JSON merge patch. A configuration's `webhooks` are merged item by item, as a strategic patch would have them. */
function merged(object, patch, field) {
  if (field === "webhooks") return patch.map((item, index) => merged(object[index], item));
  if (typeof patch !== "object" || Array.isArray(patch)) return patch;
  const result = { ...object };
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) delete result[name];
    else result[name] = merged(result[name], value, name);
  }
  return result;
}

/** Objects by `PLURAL/NAMESPACE/NAME`, with a Secret's data decoded. Each method gives `[status, body]`. */
class Objects {
  #revision;

  constructor(initial) {
    this.all = structuredClone(initial);
    this.#revision = Math.max(
      0,
      ...Object.values(initial).map(({ metadata }) => Number(metadata.resourceVersion ?? 0)),
    );
  }

  list({ key: prefix }, labelSelector) {
    const [label, value] = labelSelector?.split("=") ?? [];
    const items = Object.entries(this.all)
      .filter(([key, { metadata }]) => key.startsWith(`${prefix}/`) && (!label || metadata.labels?.[label] === value))
      .map(([, object]) => encoded(object));
    return [200, { items, metadata: { resourceVersion: String(this.#revision) } }];
  }

  GET({ key }) {
    return this.all[key] ? [200, encoded(this.all[key])] : [404];
  }

  POST(call) {
    return this.all[call.key] ? [409] : this.#write(call, call.body);
  }

  PUT(call) {
    return this.all[call.key] ? this.#write(call, call.body) : [404];
  }

  PATCH(call) {
    const [status, live] = this.GET(call);
    return live || call.isApply ? this.#write(call, merged(live, call.body)) : [status];
  }

  DELETE({ key }) {
    const reply = this.GET({ key });
    delete this.all[key];
    return reply;
  }

  #write({ key, namespace }, object) {
    const uid = this.all[key]?.metadata.uid ?? randomUUID();
    this.all[key] = decoded(
      merged(object, { metadata: { namespace, uid, resourceVersion: String(++this.#revision) } }),
    );
    return this.GET({ key });
  }
}

function callOf({ method, url, headers }, body) {
  const { pathname, searchParams: query } = new URL(url, "https://api");
  const [, namespace, plural, name = body?.metadata?.name, part] = PATH.exec(pathname) ?? [];
  const key = [plural, namespace, name].filter(Boolean).join("/");
  const isApply = headers["content-type"]?.includes("apply-patch");
  return { method, query, namespace, plural, name, part, key, isApply, body };
}

/**
 * Stands in for the API server, so that the samples are opened without a cluster. Its watches stay silent: a process
 * sees what it listed. It answers 403 to a write to any object in `refused`.
 */
export async function standInCluster(initial, { issueToken = () => "a-service-account-token", refused = [] } = {}) {
  const objects = new Objects(initial);
  const writes = [];

  /** Gives nothing for a watch. */
  function read(call) {
    if (call.name) return objects.GET(call);
    return call.query.has("watch") ? undefined : objects.list(call, call.query.get("labelSelector"));
  }

  function write(call) {
    const { method, plural, namespace, name, part, key, body } = call;
    if (plural === "selfsubjectreviews") return [201, { status: { userInfo: { username: "admin" } } }];
    if (plural === "events") return [201];
    if (part === "token") {
      return [201, { status: { token: issueToken({ namespace, name, audience: body.spec.audiences[0] }) } }];
    }
    writes.push(`${method} ${key}`);
    return refused.includes(key) ? [403] : objects[method](call);
  }

  const env = await serve((call) => (call.method === "GET" ? read(call) : write(call)));
  return { env, objects: objects.all, writes, refused };
}

async function serve(answer) {
  const { cert, key, caCert } = await selfSignedServer(["127.0.0.1"]);
  const server = createServer({ cert, key }, async (request, response) => {
    const reply = answer(callOf(request, JSON.parse((await text(request).catch(() => "")) || "null")));
    response.writeHead(reply?.[0] ?? 200, { "Content-Type": "application/json" });
    if (reply) response.end(JSON.stringify(reply[1] ?? {}));
    else response.flushHeaders();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { KUBECONFIG: kubeconfigFor(server, caCert) };
}
