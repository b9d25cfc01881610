import type { Operation } from "fast-json-patch";
import { describeFault, type Fault } from "../base/errors.ts";
import { isObject } from "./pod.ts";

const API_VERSION = "admission.k8s.io/v1";

// Enough for any real pod, and keeps the reply within what the API server reads.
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

export function reviewOf(uid: string, { patch = [], problems = [], warnings = [] }: Decision): object {
  const response = {
    uid,
    allowed: problems.length === 0,
    ...(problems.length > 0 && { status: { code: 400, reason: "BadRequest", message: refusal(problems) } }),
    ...(patch.length > 0 && { patchType: "JSONPatch", patch: Buffer.from(JSON.stringify(patch)).toString("base64") }),
    ...(warnings.length > 0 && { warnings: warnings.slice(0, MOST_LISTED).map(warningText) }),
  };
  return { apiVersion: API_VERSION, kind: "AdmissionReview", response };
}

function refusal(problems: Fault[]): string {
  const lines = problems.slice(0, MOST_LISTED).map(describeFault);
  if (problems.length > MOST_LISTED) lines.push(`...and ${problems.length - MOST_LISTED} more.`);
  return lines.length === 1 ? lines.join("") : `${problems.length} problems:\n${lines.join("\n")}`;
}

// A warning travels in an HTTP header, and the API server drops one that holds a control character.
const warningText = (warning: Fault): string => describeFault({ ...warning, excerpt: "" }).replace(/\p{Cc}/gu, " ");
