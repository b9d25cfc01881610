import type { AddressInfo } from "node:net";
import fastify, { type FastifyError } from "fastify";
import { asMimirError, describeFault, type Fault, MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { CertificateSource } from "../certs/source.ts";
import { mutate } from "./mutate.ts";
import type { Policy } from "./policy.ts";
import { requestOf, reviewOf } from "./review.ts";

// The API server takes objects of up to 3 MiB, and a review holds the new one, the old one and a little more.
const BODY_LIMIT = 7 * 1024 * 1024;

// The longest that the API server waits for a webhook.
const REQUEST_TIMEOUT = 30_000;

export interface WebhookOptions {
  host: string;
  port: number;
  certificates: CertificateSource;
  policy: Policy;
  log: Log;
}

export interface Webhook {
  port: number;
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

export async function startWebhook({ host, port, certificates, policy, log }: WebhookOptions): Promise<Webhook> {
  const app = fastify({
    https: { ...certificates.current(), minVersion: "TLSv1.2" },
    bodyLimit: BODY_LIMIT,
    requestTimeout: REQUEST_TIMEOUT,
    // A review that arrives during shutdown is still answered: a 503 would fail the pod's creation.
    return503OnClosing: false,
    // A pod may have a key of any name. Nothing here merges objects.
    onProtoPoisoning: "ignore",
    onConstructorPoisoning: "ignore",
  });
  certificates.onChange(() => app.server.setSecureContext({ ...certificates.current(), minVersion: "TLSv1.2" }));

  app.get("/healthz", async () => "ok\n");
  app.get("/readyz", async (_, reply) => (certificates.current() ? "ok\n" : reply.code(503).send("no certificate\n")));
  app.post("/mutate", async ({ body }, reply) => {
    const request = requestOf(body);
    if (!request) return reply.code(400).send(errorBody(NOT_A_REVIEW));
    return reviewOf(request.uid, await mutate(request, policy, log));
  });
  // Fastify's own messages can quote the body.
  app.setErrorHandler((error: FastifyError, _, reply) => {
    const status = error.statusCode ?? 500;
    if (status === 413) return reply.code(413).send(errorBody(TOO_LARGE));
    if (status < 500) return reply.code(400).send(errorBody(NOT_A_REVIEW));
    const { fault } = asMimirError(error, "webhook");
    log.error({ code: fault.code }, describeFault(fault));
    return reply.code(500).send(errorBody(fault));
  });

  await app.listen({ host, port }).catch((error: unknown) => {
    const reason = `The webhook cannot listen there (${systemCode(error)}).`;
    throw new MimirError({ code: "MIMIR_LISTEN", place: `${host}:${port}`, reason, remedy: "Change --listen." });
  });
  return {
    port: (app.server.address() as AddressInfo).port,
    close: async () => {
      // A connection that was busy when closing began would otherwise be kept alive for another minute.
      const reaper = setInterval(() => app.server.closeIdleConnections(), 100);
      await app.close();
      clearInterval(reaper);
    },
  };
}
