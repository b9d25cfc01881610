import type { Operation } from "fast-json-patch";
import { describeFault, type Fault } from "../../base/errors.ts";
import { Findings, problemCount, type Unlisted } from "../findings.ts";
import { overLimit } from "../limits.ts";
import { isObject } from "../pod/pod.ts";

const API_VERSION = "admission.k8s.io/v1";

/** The most problems, and the most warnings, in one reply. The rest are counted. */
export const MOST_LISTED = 40;

// Once a request's warnings come to more characters than this, the API server cuts each to 256 and drops the later ones.
const WARNINGS_KEPT = 4096;
const ROOM_FOR_COUNT = 100;

// In characters, for each of a fault's place, reason and remedy.
const LONGEST_PART = 600;

export interface AdmissionRequest {
  uid: string;
  kind?: { group?: string; kind?: string };
  operation?: string;
  subResource?: string;
  namespace?: string;
  object?: unknown;
  /** How many JSON values were parsed. They are counted only in a large review. */
  values?: number;
  /** How many characters those came to. */
  length?: number;
  /** Set if the object was not parsed: it has too many values, or its namespace has too much waiting. */
  unread?: "values" | "backlog";
  /** Those annotations of an unread pod that may opt in or out. */
  optIns?: Record<string, string>;
}

export interface Decision {
  patch?: Operation[];
  problems?: Fault[];
  warnings?: Fault[];
  unlisted?: Unlisted;
}

/** The request inside an AdmissionReview v1, or undefined if the body is anything else. */
export function requestOf(body: unknown): AdmissionRequest | undefined {
  if (!isObject(body) || body.apiVersion !== API_VERSION || body.kind !== "AdmissionReview") return undefined;
  const { request } = body;
  if (!isObject(request) || !textOf(request.uid)) return undefined;
  const { uid, kind, operation, subResource, namespace, object } = request;
  return {
    uid: uid as string,
    kind: isObject(kind) ? { group: textOf(kind.group), kind: textOf(kind.kind) } : undefined,
    operation: textOf(operation),
    subResource: textOf(subResource),
    namespace: textOf(namespace),
    object,
  };
}

// These fields reach the log. None that the API server writes is longer than a name.
const textOf = (field: unknown): string | undefined =>
  typeof field === "string" && field.length <= 253 ? field : undefined;

// Parsing and walking this many values costs about as much as one mount or one annotation.
const VALUES_PER_ENTRY = 25;

// So does this much text. It counts only beyond what etcd stores by default, and never refuses a pod by itself.
const CHARACTERS_PER_ENTRY = 512;
const FREE_CHARACTERS = 1.5 * 1024 * 1024;
const MOST_ENTRIES_FOR_SIZE = 5500;

/** For the admission of the request's pod. What parsing has cost counts towards the pod's size. */
export function findingsFor({ values = 0, length = 0 }: AdmissionRequest): Findings {
  const findings = new Findings(MOST_LISTED);
  const entries = values / VALUES_PER_ENTRY + Math.max(0, length - FREE_CHARACTERS) / CHARACTERS_PER_ENTRY;
  findings.entries = Math.floor(Math.min(entries, MOST_ENTRIES_FOR_SIZE));
  return findings;
}

export function whyUnread({ unread, namespace }: AdmissionRequest): Fault | undefined {
  if (unread !== "backlog") return unread && overLimit("values", "spec");
  return {
    code: "MIMIR_LIMIT",
    place: `namespace ${namespace}`,
    reason: "Too many of its large pods and workloads are waiting for the webhook.",
    remedy: "Try again, with fewer at once.",
  };
}

/** Containers cannot be added to a pod later, so updates and subresources pass unchanged. */
export function createsPod({ kind, operation, subResource }: AdmissionRequest): boolean {
  return operation === "CREATE" && !subResource && kind?.kind === "Pod" && !kind.group;
}

/** The AdmissionReview that answers the request `uid`, as JSON text. */
export function reviewOf(uid: string, { patch = [], problems = [], warnings = [], unlisted }: Decision): string {
  const response = JSON.stringify({
    uid,
    allowed: problems.length === 0,
    status: problems.length > 0 ? { code: 400, reason: "BadRequest", message: refusal(problems, unlisted) } : undefined,
    warnings: warnings.length > 0 ? warningLines(warnings, unlisted?.warnings ?? 0) : undefined,
  });
  // The patch is spliced in as text: JSON.stringify would spend a tenth of the review's time scanning the base64.
  const patched = patch.length > 0 ? `"patchType":"JSONPatch","patch":"${base64Json(patch)}",` : "";
  return `{"apiVersion":"${API_VERSION}","kind":"AdmissionReview","response":{${patched}${response.slice(1)}}`;
}

const base64Json = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64");

function refusal(problems: Fault[], unlisted: Unlisted | undefined): string {
  const [lines, count] = [problems.map(shortText), problemCount(problems, unlisted)];
  if (count > lines.length) lines.push(andMore(count - lines.length));
  return count === 1 ? lines.join("") : `${count} problems:\n${lines.join("\n")}`;
}

function warningLines(warnings: Fault[], unlisted: number): string[] {
  const lines: string[] = [];
  let room = WARNINGS_KEPT - ROOM_FOR_COUNT;
  for (const warning of warnings.slice(0, MOST_LISTED)) {
    // A warning travels in an HTTP header, and the API server drops one that holds a control character.
    const line = shortText({ ...warning, excerpt: "" }).replace(/\p{Cc}/gu, " ");
    room -= line.length;
    if (room < 0) break;
    lines.push(line);
  }
  const rest = warnings.length + unlisted - lines.length;
  return rest > 0 ? [...lines, andMore(rest)] : lines;
}

const andMore = (count: number): string => `...and ${count} more. \`mimir lint\` lists them all.`;

function shortText({ code, place, reason, remedy, excerpt }: Fault): string {
  const short = (part: string): string => clipped(part, LONGEST_PART);
  return describeFault({ code, place: short(place), reason: short(reason), remedy: short(remedy), excerpt });
}

/** Cuts the middle out of a long text, since a user's long name may stand anywhere in it. */
export const clipped = (text: string, most: number): string =>
  text.length > most ? `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}` : text;
