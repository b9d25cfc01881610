import type { IncomingMessage } from "node:http";
import { POD_LIMITS } from "../limits.ts";
import { type AdmissionRequest, requestOf } from "./review.ts";
import { optInsOf, skim } from "./skim.ts";

// The API server takes objects of up to 3 MiB, and a review holds the new one, the old one and a little more.
const BODY_LIMIT = 7 * 1024 * 1024;

// A review up to this size is parsed whole, in about a millisecond at most.
const SMALL = 64 * 1024;

/** The most bytes of larger reviews that one namespace may have arriving or waiting. */
export const BACKLOG_LIMIT = 32 * 1024 * 1024;

// The same for all namespaces together. Beyond it each may still have one, so that no namespace can lock another out.
const TOTAL_LIMIT = 3 * BACKLOG_LIMIT;

export interface Arrival {
  namespace: string;
  /** Parses the review. Call it in the namespace's turn. Undefined if the body is no review. */
  open(): AdmissionRequest | undefined;
  /** Takes a large review off its namespace's backlog. */
  release?: () => void;
}

const httpError = (statusCode: number): Error => Object.assign(new Error(), { statusCode });

/** Reads the bodies of requests, and keeps large reviews from filling the webhook's memory. */
export class Intake {
  readonly #backlogs = new Map<string, number>();
  #total = 0;

  read(request: IncomingMessage, done: (error: Error | null, body?: Arrival) => void): void {
    let [chunks, size] = [[] as Buffer[], 0];
    let large: (Head & Pick<Arrival, "release">) | undefined;
    const length = Number(request.headers["content-length"] ?? BODY_LIMIT);
    const finish = (error: Error | null, arrival?: Arrival): void => {
      request.off("data", onData).off("end", onEnd).off("error", onError);
      chunks = [];
      if (error) large?.release?.();
      done(error, arrival);
    };
    const onData = (chunk: Buffer): void => {
      size += chunk.length;
      if (!large || large.release) chunks.push(chunk);
      if (size > BODY_LIMIT || length > BODY_LIMIT) finish(httpError(413));
      else if (size > SMALL && !large) {
        const head = headOf(Buffer.concat(chunks, SMALL).toString());
        large = { ...head, release: this.#reserve(head.namespace, length) };
      }
    };
    const onEnd = (): void => finish(null, large ? unparsed(chunks, large) : small(chunks));
    const onError = (): void => finish(httpError(400));
    request.on("data", onData).on("end", onEnd).on("error", onError);
  }

  /** Gives the function that ends the reservation, or undefined if the namespace has no room. */
  #reserve(namespace: string, bytes: number): (() => void) | undefined {
    const change = (by: number): void => {
      const backlog = (this.#backlogs.get(namespace) ?? 0) + by;
      this.#total += by;
      if (backlog > 0) this.#backlogs.set(namespace, backlog);
      else this.#backlogs.delete(namespace);
    };
    const waiting = this.#backlogs.get(namespace) ?? 0;
    if (waiting > 0 && (waiting + bytes > BACKLOG_LIMIT || this.#total + bytes > TOTAL_LIMIT)) return undefined;
    change(bytes);
    return () => change(-bytes);
  }
}

interface Head {
  uid: string;
  namespace: string;
}

/** The API server writes both fields before any object that a tenant wrote. In a string their quotes are escaped. */
function headOf(text: string): Head {
  const [uid = "", namespace = ""] = [/"uid": ?"([^"\\]{1,253})"/, /"namespace": ?"([^"\\]{1,253})"/].map(
    (field) => field.exec(text)?.[1],
  );
  return { uid, namespace };
}

function parsed(text: string): AdmissionRequest | undefined {
  try {
    // A label or annotation may be named `__proto__` or `constructor`. That is safe, as nothing here merges objects.
    return requestOf(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/** It waits as text, since a parsed review can take twenty times the memory. */
function small(chunks: Buffer[]): Arrival {
  const text = String(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  return { namespace: headOf(text).namespace, open: () => parsed(text) };
}

function unparsed(chunks: Buffer[], { uid, namespace, release }: Head & Pick<Arrival, "release">): Arrival {
  if (release) return { namespace, release, open: () => skimmed(Buffer.concat(chunks.splice(0))) };
  const optIns = optInsOf(Buffer.concat(chunks.splice(0)));
  return { namespace, open: () => (uid ? { uid, namespace, unread: "backlog", optIns } : undefined) };
}

function skimmed(body: Buffer): AdmissionRequest | undefined {
  const { text, values } = skim(body, POD_LIMITS.values.most) ?? {};
  const request = text === undefined ? undefined : parsed(text);
  if (request && values === Infinity) return { ...request, unread: "values", optIns: optInsOf(body) };
  return request && { ...request, values, length: text?.length };
}
