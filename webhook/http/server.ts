import fastify, { type FastifyError, type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import { asMimirError, describeFault, type Fault } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { CertificateSource } from "../../certs/source.ts";
import { isValidAt, validityOf } from "../../certs/validity.ts";
import type { Policy } from "../policy.ts";
import { validate } from "../validate.ts";
import { type Arrival, Intake } from "./intake.ts";
import { type Address, listen } from "./listen.ts";
import { WebhookMetrics } from "./metrics.ts";
import { mutate } from "./mutate.ts";
import { type AdmissionRequest, type Decision, reviewOf } from "./review.ts";
import { Turns } from "./turns.ts";

// The longest that the API server waits for a webhook.
const REQUEST_TIMEOUT = 30_000;

// The API server closes idle connections after 90 seconds. Closing one sooner could cut off a review in flight.
const KEEP_ALIVE_TIMEOUT = 120_000;

export interface WebhookOptions extends Address {
  certificates: CertificateSource;
  policy: Policy;
  log: Log;
  exemptNamespaces?: readonly string[];
  /** Moves `/metrics` to a plain HTTP port of its own, which answers `/healthz` too. */
  metricsAddress?: Address;
}

export interface Webhook {
  port: number;
  metricsPort?: number;
  metrics: WebhookMetrics;
  /** Keeps answering, but fails readiness and closes each connection, so that clients move to other replicas. */
  drain(): void;
  /** Finishes the reviews under way, then stops. */
  close(): Promise<void>;
}

const NOT_A_REVIEW: Fault = {
  code: "MIMIR_NOT_A_REVIEW",
  place: "request body",
  reason: "It is not an AdmissionReview of admission.k8s.io/v1 with a request.uid.",
  remedy: "Send one as application/json.",
};

const TOO_LARGE: Fault = {
  code: "MIMIR_LIMIT",
  place: "request body",
  reason: "It is over 7 MiB.",
  remedy: "Kubernetes stores no object that large; make the pod smaller.",
};

const errorBody = (fault: Fault): object => ({ error: describeFault(fault) });

export async function startWebhook(options: WebhookOptions): Promise<Webhook> {
  const { certificates, policy, log, exemptNamespaces = [], metricsAddress } = options;
  const metrics = new WebhookMetrics(certificates);
  const app = tlsApp(certificates);
  const monitoring = metricsAddress ? fastify({ requestTimeout: REQUEST_TIMEOUT }) : app;
  const apps = [...new Set([app, monitoring])];
  const turns = new Turns();
  app.server.on("connection", () => turns.connected());
  let draining = false;

  const reviewHandler =
    (decide: (request: AdmissionRequest, started: number) => Promise<Decision>) =>
    async ({ body, raw }: FastifyRequest, reply: FastifyReply): Promise<string | FastifyReply> => {
      if (draining) reply.header("connection", "close");
      const arrival = body as Arrival | undefined;
      const review = await turns
        .take(arrival?.namespace ?? "", async () => {
          // The API server hangs up when it has waited long enough, and then no work is owed.
          if (raw.socket.destroyed) return "";
          const request = arrival?.open();
          return request && reviewOf(request.uid, await decide(request, performance.now()));
        })
        .finally(arrival?.release);
      reply.type("application/json; charset=utf-8");
      if (review !== undefined) return review;
      metrics.badRequest();
      return reply.code(400).send(errorBody(NOT_A_REVIEW));
    };
  const mutation = async (request: AdmissionRequest, started: number): Promise<Decision> => {
    const verdict = await mutate(request, policy, log);
    metrics.answered("mutate", verdict.outcome, started, verdict);
    return verdict;
  };
  const validation = async (request: AdmissionRequest, started: number): Promise<Decision> => {
    const { warnings, unlisted } = await validate(request, { policy, exemptNamespaces, log });
    metrics.answered("validate", warnings.length > 0 ? "warned" : "passed", started);
    return { warnings, unlisted };
  };

  app.post("/mutate", reviewHandler(mutation));
  app.post("/validate", reviewHandler(validation));
  app.get("/readyz", async (_, reply) => {
    const obstacle = draining ? "stopping" : certificateFlaw(certificates);
    return reply.code(obstacle ? 503 : 200).send(`${obstacle ?? "ok"}\n`);
  });
  for (const each of apps) each.get("/healthz", async () => "ok\n");
  monitoring.get("/metrics", async (_, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
  );
  app.setErrorHandler(errorHandler(metrics, log));

  const close = async (): Promise<void> => void (await Promise.all(apps.map(closeApp)));
  try {
    const port = await listen(app, options, "--listen");
    const metricsPort = metricsAddress && (await listen(monitoring, metricsAddress, "--metrics-listen"));
    const drain = (): void => {
      draining = true;
    };
    return { port, metricsPort, metrics, drain, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function tlsApp(certificates: CertificateSource): FastifyInstance {
  const tls = () => ({ ...certificates.current(), minVersion: "TLSv1.2" as const });
  const app = fastify({
    https: tls(),
    requestTimeout: REQUEST_TIMEOUT,
    keepAliveTimeout: KEEP_ALIVE_TIMEOUT,
    // A review that arrives during shutdown is still answered: a 503 would fail the pod's creation.
    return503OnClosing: false,
  });
  const intake = new Intake();
  app.removeAllContentTypeParsers();
  // The body of a request for no route is left unread, since no handler would release it.
  app.addContentTypeParser("application/json", ({ raw, is404 }, _, done) =>
    is404 ? done(null) : intake.read(raw, done),
  );
  certificates.onChange(() => app.server.setSecureContext(tls()));
  return app;
}

function certificateFlaw(certificates: CertificateSource): string | undefined {
  const pair = certificates.current();
  if (!pair) return "no certificate";
  return isValidAt(validityOf(pair.cert), Date.now()) ? undefined : "the certificate has expired or is not valid yet";
}

/** Replaces Fastify's own error messages, which can quote the request's body. */
function errorHandler(metrics: WebhookMetrics, log: Log) {
  return (error: FastifyError, _: FastifyRequest, reply: FastifyReply): FastifyReply => {
    const status = error.statusCode ?? 500;
    if (status < 500) metrics.badRequest();
    if (status === 413) return reply.code(413).send(errorBody(TOO_LARGE));
    if (status < 500) return reply.code(400).send(errorBody(NOT_A_REVIEW));
    const { fault } = asMimirError(error, "webhook");
    log.error({ code: fault.code }, describeFault(fault));
    return reply.code(500).send(errorBody(fault));
  };
}

async function closeApp(app: FastifyInstance): Promise<void> {
  // A connection that was busy when closing began would otherwise be kept alive for minutes.
  const reaper = setInterval(() => app.server.closeIdleConnections(), 100);
  await app.close();
  clearInterval(reaper);
}
