import { execFile } from "node:child_process";
import { openSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { build } from "esbuild";
import { selfSignedServer } from "../../certs/issue.ts";
import { freePort } from "../../cli/openbao/server.ts";
import { prefixed } from "../../test/support/admission.js";
import { COMPARISON, compared, heading, interleaved, line } from "./figures.js";
import { memoryOf, startInImage } from "./image.js";

const ROUNDS = Number(process.env.WEBHOOK_ROUNDS ?? 5);
const SECONDS = 5;

const EMPTY_ROUTE = `
  const { readFileSync } = require("node:fs");
  require("fastify")({ https: { cert: readFileSync("/tmp/cert"), key: readFileSync("/tmp/key") } })
    .post("/mutate", async ({ body }) => ({ response: { uid: body.request.uid, allowed: true } }))
    .listen({ host: "127.0.0.1", port: Number(process.argv[2]) });`;

const TEMPLATE =
  '{{ with secret "database/creds/app-NUMBER" }}postgres://{{ .Data.username }}:{{ .Data.password }}@db:5432/app{{ end }}';

const ANNOTATIONS = {
  mimir: prefixed({ inject: "true", role: "app-NUMBER", secrets: "api/keys/app-NUMBER", "template-db": TEMPLATE }),
  vault: {
    "vault.hashicorp.com/agent-inject": "true",
    "vault.hashicorp.com/role": "app-NUMBER",
    "vault.hashicorp.com/agent-inject-secret-keys": "api/keys/app-NUMBER",
    "vault.hashicorp.com/agent-inject-secret-db": "database/creds/app-NUMBER",
    "vault.hashicorp.com/agent-inject-template-db": TEMPLATE,
  },
};

/** A Deployment's pod as the API server sends it. `size` multiplies its containers. */
function reviewOf(annotations, size) {
  const token = {
    name: "kube-api-access-x",
    mountPath: "/var/run/secrets/kubernetes.io/serviceaccount",
    readOnly: true,
  };
  const app = (_, index) => ({
    name: `app-${index}`,
    image: "team/app:NUMBER",
    imagePullPolicy: "IfNotPresent",
    env: Array.from({ length: 8 }, (_, at) => ({ name: `SETTING_${at}`, value: `value ${at}` })),
    ports: [{ name: "http", containerPort: 8000 + index, protocol: "TCP" }],
    resources: { requests: { cpu: "100m", memory: "128Mi" }, limits: { memory: "256Mi" } },
    readinessProbe: {
      httpGet: { path: "/ready", port: "http", scheme: "HTTP" },
      periodSeconds: 10,
      timeoutSeconds: 1,
      failureThreshold: 3,
    },
    terminationMessagePath: "/dev/termination-log",
    terminationMessagePolicy: "File",
    volumeMounts: [token],
  });
  const volumes = [
    {
      name: token.name,
      projected: { defaultMode: 420, sources: [{ serviceAccountToken: { expirationSeconds: 3607, path: "token" } }] },
    },
  ];
  const spec = {
    containers: Array.from({ length: size }, app),
    volumes,
    serviceAccountName: "app",
    restartPolicy: "Always",
    securityContext: {},
    dnsPolicy: "ClusterFirst",
    terminationGracePeriodSeconds: 30,
  };
  const metadata = { generateName: "app-NUMBER-", namespace: "apps", labels: { app: "app-NUMBER" }, annotations };
  const request = {
    uid: "uid-NUMBER",
    kind: { group: "", version: "v1", kind: "Pod" },
    resource: { group: "", version: "v1", resource: "pods" },
    namespace: "apps",
    operation: "CREATE",
    userInfo: {
      username: "system:serviceaccount:kube-system:replicaset-controller",
      groups: ["system:serviceaccounts", "system:authenticated"],
    },
    object: { apiVersion: "v1", kind: "Pod", metadata, spec },
  };
  return JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", request });
}

async function serve(image, command) {
  const port = await freePort();
  const child = startInImage(image, command(port), {}, openSync(join(image.root, `tmp/log-${port}`), "w"));
  const answers = () =>
    new Promise((resolve) =>
      connect(port, "127.0.0.1")
        .on("connect", function () {
          resolve(this.end());
        })
        .on("error", () => resolve(false)),
    );
  while (!(await answers())) {
    if (child.exitCode !== null) throw new Error(`${child.spawnargs.join(" ")} has ended`);
    await sleep(50);
  }
  return { child, url: `https://127.0.0.1:${port}/mutate` };
}

let sent = 0;

async function load(image, { url, dialect = "mimir", expected = '"patch"' }, size = 1) {
  const body = join(image.root, "tmp/review");
  writeFileSync(body, reviewOf(ANNOTATIONS[dialect], size));
  const flags = ["-t1", "-c32", `-d${SECONDS}s`, "-s", "bench/parts/reviews.lua", url, "--", body, `${sent}`, expected];
  const { reviews, seconds, p99, failed } = JSON.parse(
    (await promisify(execFile)("wrk", flags)).stdout.trim().split("\n").at(-1),
  );
  if (failed > 0) throw new Error(`${failed} of ${reviews} reviews to ${url} failed or were not patched`);
  sent += reviews;
  return { reviews, rate: reviews / seconds, p99 };
}

function report(pods, [mimir, baseline, peer], [rateTarget, p99Target] = []) {
  const both = (field) => [mimir, baseline].map((runs) => runs.map((run) => run[field]));
  compared(`${pods}, a second`, both("rate"), "", rateTarget);
  compared(`${pods}, p99`, both("p99"), " ms", p99Target);
  if (peer) report(`${pods}, the peer in Mimir's place`, [peer, baseline]);
}

/** Gives a function that starts a webhook in the image. */
export async function webhookStarter(image, ...flags) {
  const { cert, key } = await selfSignedServer(["127.0.0.1"]);
  for (const [name, pem] of Object.entries({ cert, key })) writeFileSync(join(image.root, "tmp", name), pem);
  const settings = [
    "--tls-cert=/tmp/cert",
    "--tls-key=/tmp/key",
    "--store-address=https://store.example",
    "--agent-image=mimir",
    "--kubernetes-version=1.37",
    ...flags,
  ];
  return () => serve(image, (port) => [...image.entrypoint, "webhook", `--listen=127.0.0.1:${port}`, ...settings]);
}

export async function webhook(image, { peer, "peer-dialect": dialect = "vault" }) {
  const ours = await (await webhookStarter(image))();
  await build({
    stdin: { contents: EMPTY_ROUTE, resolveDir: "." },
    bundle: true,
    platform: "node",
    outfile: join(image.root, "tmp/empty.cjs"),
  });
  const empty = {
    ...(await serve(image, (port) => ["/usr/local/bin/node", "/tmp/empty.cjs", `${port}`])),
    expected: '"allowed":true',
  };

  const servers = [ours, empty, ...(peer ? [{ url: peer, dialect }] : [])];
  const race = (size) =>
    interleaved(
      ROUNDS,
      servers.map((server) => () => load(image, server, size)),
    );
  heading("Reviews on 32 connections, beside an empty Fastify route", ...COMPARISON);
  report("Usual pods", await race(1), [{ least: 0.6 }, { most: 2 }]);
  report("Pods ten times the size", await race(10));

  heading("Further reviews", "The webhook's resident memory");
  const most = Number(process.env.WEBHOOK_REVIEWS ?? 1_000_000);
  for (let done = 0, next = 0; next <= most; done += (await load(image, ours)).reviews) {
    if (done < next) continue;
    line(done.toLocaleString("en"), `${Math.round(memoryOf(ours.child).resident)} MiB`);
    next += Math.max(most / 4, 1);
  }
  for (const { child } of [ours, empty]) child.kill("SIGKILL");
}
