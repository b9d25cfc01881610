import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { CertificateSource } from "../../certs/source.ts";
import { validityOf } from "../../certs/validity.ts";
import type { Decision } from "./review.ts";

const OUTCOMES = {
  mutate: ["injected", "skipped", "refused"],
  validate: ["passed", "warned"],
} as const;

export type Route = keyof typeof OUTCOMES;
export type Outcome = (typeof OUTCOMES)[Route][number];

// Histogram buckets: from a typical review, well under a millisecond, up to the API server's default timeout.
const DURATION_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10];

/** Label values are Mimir's own constants and namespace names, never text from a pod's spec or annotations. */
export class WebhookMetrics {
  readonly registry = new Registry();

  readonly #admissions = new Counter({
    name: "mimir_webhook_admissions_total",
    help: "Reviews answered.",
    labelNames: ["route", "outcome"],
    registers: [this.registry],
  });
  readonly #duration = new Histogram({
    name: "mimir_webhook_admission_duration_seconds",
    help: "Time from a parsed review to its decision.",
    labelNames: ["route"],
    buckets: DURATION_BUCKETS,
    registers: [this.registry],
  });
  readonly #problems = new Counter({
    name: "mimir_webhook_problems_total",
    help: "Problems that pods were refused for.",
    labelNames: ["code"],
    registers: [this.registry],
  });
  readonly #badRequests = new Counter({
    name: "mimir_webhook_bad_requests_total",
    help: "Requests that held no review, or too large a one.",
    registers: [this.registry],
  });
  readonly #withoutAgent = new Gauge({
    name: "mimir_webhook_pods_without_agent",
    help: "Unfinished pods that opted in and have no agent, at the last audit.",
    labelNames: ["namespace"],
    registers: [this.registry],
  });
  readonly #lastAudit = new Gauge({
    name: "mimir_webhook_pod_audit_timestamp_seconds",
    help: "When an audit last got through every pod; 0 if none has.",
    registers: [this.registry],
  });

  constructor(certificates: CertificateSource) {
    collectDefaultMetrics({ register: this.registry });
    // Prometheus's increase() misses the first event of a series unless the series starts at 0.
    for (const [route, outcomes] of Object.entries(OUTCOMES)) {
      this.#duration.zero({ route });
      for (const outcome of outcomes) this.#admissions.inc({ route, outcome }, 0);
    }
    new Gauge({
      name: "mimir_webhook_certificate_expiry_timestamp_seconds",
      help: "When the certificate being served expires; 0 if there is none.",
      registers: [this.registry],
      collect() {
        const pair = certificates.current();
        this.set(pair ? validityOf(pair.cert).notAfter / 1000 : 0);
      },
    });
  }

  /** `started` is from `performance.now()`. */
  answered(route: Route, outcome: Outcome, started: number, { problems = [], unlisted }: Decision = {}): void {
    this.#admissions.inc({ route, outcome });
    this.#duration.observe({ route }, (performance.now() - started) / 1000);
    for (const { code } of problems) this.#problems.inc({ code });
    for (const [code, count] of problems.length > 0 ? (unlisted?.problems ?? []) : [])
      this.#problems.inc({ code }, count);
  }

  badRequest(): void {
    this.#badRequests.inc();
  }

  audited(podsByNamespace: Map<string, string[]>): void {
    this.#withoutAgent.reset();
    for (const [namespace, pods] of podsByNamespace) this.#withoutAgent.set({ namespace }, pods.length);
    this.#lastAudit.setToCurrentTime();
  }
}
