// A stand-in for the API server, for states that a real cluster takes minutes to reach, and for faults.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { describeFault } from "../../base/errors.ts";
import { selfSignedServer } from "../../certs/issue.ts";
import { CheckRunner } from "../../cli/doctor/check.ts";
import { Cluster } from "../../cli/doctor/cluster.ts";
import { examine } from "../../cli/doctor/doctor.ts";
import { targetOf } from "../../cli/doctor/target.ts";
import { admit } from "../../webhook/admit.ts";
import { applied, injected, POLICY, podWith } from "../support/admission.js";
import { kubeconfigFor } from "../support/kubeconfig.js";

const { caCert, ...pair } = await selfSignedServer(["127.0.0.1"]);

export const minutesAgo = (minutes) => new Date(Date.now() - minutes * 60_000).toISOString();

export const object = (name, fields = {}, metadata = {}) => ({
  ...fields,
  metadata: {
    ...fields.metadata,
    ...{ name, namespace: "shop", uid: `uid-${name}`, generation: 1, creationTimestamp: minutesAgo(30) },
    ...metadata,
  },
});

export const RUNNING = { state: { running: { startedAt: minutesAgo(29) } }, started: true, restartCount: 0 };
export const DONE = { state: { terminated: { exitCode: 0 } }, restartCount: 0 };
export const waiting = (reason = "PodInitializing", message) => ({ state: { waiting: { reason, message } } });
const READY = [{ type: "Ready", status: "True" }];

/** An injected pod that runs, unless `init`, `agent`, `app` or `status` say otherwise. */
export async function pod(
  name,
  { settings, spec, init = DONE, agent = RUNNING, app = RUNNING, status, metadata } = {},
) {
  const stored = await injected(podWith(settings, { nodeName: "node", ...spec }));
  const states = { "mimir-init": init, "mimir-agent": agent };
  const initContainerStatuses = stored.spec.initContainers.map(({ name }) => ({ name, ...(states[name] ?? RUNNING) }));
  const phase = app === RUNNING ? { phase: "Running", conditions: READY } : { phase: "Pending" };
  const containerStatuses = [{ name: "app", ...app }];
  return object(
    name,
    { ...stored, status: { ...phase, initContainerStatuses, containerStatuses, ...status } },
    metadata,
  );
}

export const NOT_STARTED = { init: waiting(), agent: waiting(), app: waiting() };

/** A pod of the chart. */
export function component(name, { env = {}, container = RUNNING, nodeName = "node", namespace = "mimir" } = {}) {
  const labels = { "app.kubernetes.io/name": "mimir", "app.kubernetes.io/component": name };
  const variables = Object.entries(env).map(([key, value]) => ({ name: key, value }));
  const conditions = container.state.running ? READY : [];
  const status = { phase: "Running", conditions, containerStatuses: [{ name, ...container }] };
  return object(name, { spec: { nodeName, containers: [{ name, env: variables }] }, status }, { namespace, labels });
}

export const event = (about, reason, message, { minutes = 1, fieldPath, source } = {}) =>
  object(`event-${reason}`, {
    ...{ type: "Warning", reason, message, lastTimestamp: minutesAgo(minutes), source: { component: source } },
    involvedObject: { uid: `uid-${about}`, fieldPath },
  });

const INSTALLATION = {
  mutatingwebhookconfigurations: [
    object("mimir", {
      webhooks: [
        {
          name: "inject.mimir.norncorp.com",
          clientConfig: { service: { namespace: "mimir", name: "webhook" }, caBundle: btoa(caCert) },
        },
      ],
    }),
  ],
  services: [
    object("webhook", { spec: { selector: { "app.kubernetes.io/component": "webhook" } } }, { namespace: "mimir" }),
  ],
};

const CUSTOM = ["mimirsecrets", "secretproviderclasses"];
const HEALTHY = { files: [{ file: "secret/app", lastSuccess: 1 }] };

function hasLabels({ metadata: { labels = {} } }, selector = "") {
  const terms = [...selector.matchAll(/([^,=( ]+)(?:=([^,]+)| in \(([^)]*)\))/g)];
  return terms.every(([, key, value, values]) => (values?.split(",") ?? [value]).includes(labels[key]));
}

function frame(channel, data) {
  const payload = Buffer.concat([Buffer.of(channel), Buffer.from(data)]);
  const head = Buffer.alloc(10, 0);
  if (payload.length < 126) return Buffer.concat([Buffer.of(0x82, payload.length), payload]);
  head.set([0x82, 127]);
  head.writeUInt32BE(payload.length, 6);
  return Buffer.concat([head, payload]);
}

/**
 * `objects` holds lists by plural. `forbidden` names plurals, `log`, `exec` or `create`. `agents` gives a pod's reply to an
 * exec: an object, a text, `"silent"` for none, or `"unopened"` for no handshake. Dry runs go through real admission.
 */
export async function clusterWith({ forbidden = [], agents = {}, logs = {}, policy, absentNamespace, ...objects }) {
  const webhooks = objects.pods?.some(({ metadata }) => metadata.name === "webhook") ? [] : [component("webhook")];
  const all = { ...INSTALLATION, ...objects, pods: [...(objects.pods ?? []), ...webhooks] };
  const seen = { execs: [], requests: [] };

  async function dryRun(body) {
    if (absentNamespace) return [404, { message: `namespaces "${absentNamespace}" not found` }];
    const verdict = await admit(body, { ...POLICY, ...policy });
    if (verdict.outcome !== "refused") return [201, applied(body, verdict.patch ?? [])];
    const problems = verdict.problems.map(describeFault).join("\n");
    return [400, { message: `admission webhook "inject.mimir.norncorp.com" denied the request: ${problems}` }];
  }

  function read(namespace, plural, name, query) {
    if (!all[plural] && CUSTOM.includes(plural)) return [404, {}];
    const found = (all[plural] ?? []).filter((each) => !namespace || each.metadata.namespace === namespace);
    if (name)
      return [
        found.some((each) => each.metadata.name === name) ? 200 : 404,
        found.find((each) => each.metadata.name === name),
      ];
    const items = found.filter((each) => hasLabels(each, query.labelSelector));
    const [from, to] = [Number(query.continue), Number(query.continue) + Number(query.limit)];
    return [200, { items: items.slice(from, to), metadata: { continue: to < items.length ? String(to) : "" } }];
  }

  // No test gets a service account's token, so none reaches for a store.
  const isForbidden = (right, namespace = "all") =>
    ["token", ...forbidden].some((each) => each === right || each === `${right} in ${namespace}`);

  async function answer(request) {
    const { pathname, searchParams } = new URL(request.url, "https://api");
    if (pathname === "/version/") return [200, { gitVersion: "v1.37.0" }];
    const [, namespace, plural, name, part] = /v1\w*(?:\/namespaces\/([^/]+))?\/(\w+)(?:\/([^/]+))?(?:\/(\w+))?$/.exec(
      pathname,
    );
    const right = part ?? (request.method === "POST" ? "create" : plural);
    seen.requests.push(`${right} ${name}`);
    if (isForbidden(right, namespace)) return [403, { message: `User "u" cannot get resource "${plural}"` }];
    if (right === "create") return dryRun(JSON.parse(await text(request)));
    return part ? [200, logs[name] ?? ""] : read(namespace, plural, name, Object.fromEntries(searchParams));
  }

  const server = createServer(pair, async (request, response) => {
    const [status, body = {}] = await answer(request);
    response.writeHead(status).end(typeof body === "string" ? body : JSON.stringify(body));
  });
  server.on("upgrade", ({ url, headers }, socket) => {
    const name = url.split("/")[6];
    const reply = agents[name] ?? HEALTHY;
    seen.execs.push(name);
    socket.on("error", () => {});
    onTestFinished(() => socket.destroy());
    if (forbidden.includes("exec")) return socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    if (reply === "unopened") return;
    const accept = createHash("sha1").update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`);
    const fields = ["Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Protocol: v5.channel.k8s.io"];
    socket.write(["HTTP/1.1 101", ...fields, `Sec-WebSocket-Accept: ${accept.digest("base64")}`, "", ""].join("\r\n"));
    if (reply === "silent") return;
    socket.write(frame(1, typeof reply === "string" ? reply : JSON.stringify(reply)));
    socket.write(frame(3, '{"status":"Success"}'));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const kubeconfig = kubeconfigFor(server, caCert);

  /** Gives each check as one line, such as `failed pods MIMIR_DENIED ...`. `args` are separated by spaces. */
  async function doctor(args = "", { namespace = "shop", maxAgents = 200, agentTimeout = 20_000 } = {}) {
    const runner = new CheckRunner(() => {});
    const [first, second] = args.split(" ");
    const target = targetOf(first || undefined, second, namespace || undefined);
    await examine(runner, await Cluster.connect({ kubeconfig }), target, { trust: {}, maxAgents, agentTimeout });
    const line = ({ status, name, code, message, remedy }) =>
      [status, name, code, message, remedy].filter(Boolean).join(" ");
    return runner.checks.map((check) => line(check).replaceAll("\n", " ")).join("\n");
  }
  return { doctor, kubeconfig, seen };
}

export const doctorOn = async (objects, ...args) => (await clusterWith(objects)).doctor(...args);
