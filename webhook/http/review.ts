import type { Operation } from "fast-json-patch";
import { describeFault, type Fault } from "../../base/errors.ts";
import { isObject } from "../pod/pod.ts";

const API_VERSION = "admission.k8s.io/v1";

// The most problems or warnings in one reply: enough for any real pod, and within what the API server reads.
const MOST_LISTED = 200;

export interface AdmissionRequest {
  uid: string;
  kind?: { group?: string; kind?: string };
  operation?: string;
  subResource?: string;
  namespace?: string;
  name?: string;
  object?: unknown;
}

export interface Decision {
  patch?: Operation[];
  problems?: Fault[];
  warnings?: Fault[];
}

/** The request inside an AdmissionReview v1, or undefined if the body is anything else. */
export function requestOf(body: unknown): AdmissionRequest | undefined {
  if (!isObject(body) || body.apiVersion !== API_VERSION || body.kind !== "AdmissionReview") return undefined;
  const { request } = body;
  return isObject(request) && typeof request.uid === "string" && request.uid !== ""
    ? { ...request, uid: request.uid }
    : undefined;
}

/** Containers cannot be added to a pod later, so updates and subresources pass unchanged. */
export function createsPod({ kind, operation, subResource }: AdmissionRequest): boolean {
  return operation === "CREATE" && !subResource && kind?.kind === "Pod" && !kind.group;
}

/** The AdmissionReview that answers the request `uid`, as JSON text. */
export function reviewOf(uid: string, { patch = [], problems = [], warnings = [] }: Decision): string {
  const response = JSON.stringify({
    uid,
    allowed: problems.length === 0,
    status: problems.length > 0 ? { code: 400, reason: "BadRequest", message: refusal(problems) } : undefined,
    warnings: warnings.length > 0 ? warnings.slice(0, MOST_LISTED).map(warningText) : undefined,
  });
  // The patch is spliced in as text: JSON.stringify would spend a tenth of the review's time scanning the base64.
  const patched = patch.length > 0 ? `"patchType":"JSONPatch","patch":"${base64Json(patch)}",` : "";
  return `{"apiVersion":"${API_VERSION}","kind":"AdmissionReview","response":{${patched}${response.slice(1)}}`;
}

const base64Json = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64");

function refusal(problems: Fault[]): string {
  const lines = problems.slice(0, MOST_LISTED).map(describeFault);
  if (problems.length > MOST_LISTED) lines.push(`...and ${problems.length - MOST_LISTED} more.`);
  return lines.length === 1 ? lines.join("") : `${problems.length} problems:\n${lines.join("\n")}`;
}

// A warning travels in an HTTP header, and the API server drops one that has a second line.
const warningText = (warning: Fault): string => describeFault({ ...warning, excerpt: "" });
