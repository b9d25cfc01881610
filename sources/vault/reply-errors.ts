import type { Fault } from "../../base/errors.ts";
import { type JsonObject, objectAt } from "../../base/json.ts";
import { type Failure, SourceError } from "../source-error.ts";

/** A reply that is not a success. `body` is absent when it was not a JSON object. */
export interface Refusal {
  status: number;
  body?: JsonObject;
  retryAfter?: number;
}

type Explanation = [kind: Failure, code: Fault["code"], reason: string, remedy: string];

/** Vault's errors and warnings, to match against. They are never shown: engines echo arguments and SQL in them. */
export function messagesIn({ body }: Refusal): string {
  const texts = [body?.get("errors"), body?.get("warnings")].flatMap((list) => (Array.isArray(list) ? list : []));
  return texts.filter((text) => typeof text === "string").join("\n");
}

const KNOWN_REJECTIONS: [RegExp, reason: string, remedy: string][] = [
  [/namespace not found/i, "The store has no such namespace.", "Check store-namespace."],
  [/token had one use left/i, "The token ran out of uses.", "Remove token_num_uses from the role."],
  [/unknown role|role .*not found/i, "The secrets engine has no such role.", "Check the last part of the path."],
  [/common_name field is required/i, "The role needs a common name.", "Add ?common_name=NAME to the path."],
  [/not allowed by this role/i, "The role does not allow one of the names asked for.", "Check its allowed_domains."],
  [/not an allowed role/i, "The connection does not allow this role.", "Add it to the connection's allowed_roles."],
  [/beyond the expiration of the CA/i, "The certificate would outlive its CA.", "Ask for less time, or renew the CA."],
  [/Invalid path for a versioned/i, "This is a KV v2 mount, and it could not be detected.", "Name it in kv-mounts."],
];

/** `capability` is what a policy would have to grant on `place`. */
export function replyError(refusal: Refusal, place: string, capability: string): SourceError {
  const [kind, code, reason, remedy] = explain(refusal, place, capability);
  return new SourceError(kind, { code, place, reason, remedy }, refusal);
}

function explain(refusal: Refusal, place: string, capability: string): Explanation {
  const { status, body } = refusal;
  // The reply is not Vault's own, so whatever its status, it shows neither a missing secret nor a dead token.
  if (!body) {
    const reason = `The reply (status ${status}) is not the store's JSON: it was cut off, or a proxy answered.`;
    return [
      "unavailable",
      "MIMIR_STORE_REPLY",
      reason,
      "Check the address and scheme, and what stands before the store.",
    ];
  }
  const messages = messagesIn(refusal);
  const known = KNOWN_REJECTIONS.find(([pattern]) => pattern.test(messages));
  if (known) return ["rejected", "MIMIR_STORE_REJECTED", known[1], known[2]];
  if (status === 403) {
    const remedy = `Give the role a policy with: path "${place}" { capabilities = ["${capability}"] }`;
    return ["denied", "MIMIR_DENIED", `Permission denied: the store does not let this role ${capability} it.`, remedy];
  }
  if (status === 404) return ["missing", "MIMIR_SECRET_MISSING", ...absence(body, messages)];
  if (status >= 500 || [408, 412, 429, 472, 473].includes(status)) {
    return ["unavailable", "MIMIR_STORE_UNAVAILABLE", ...outage(status, messages)];
  }
  const reason = `The store rejected the request (status ${status}${status === 405 ? `: it takes no ${capability}` : ""}).`;
  return ["rejected", "MIMIR_STORE_REJECTED", reason, "Make it with the store's own CLI to see the store's message."];
}

function absence(body: JsonObject, messages: string): [reason: string, remedy: string] {
  const metadata = objectAt(objectAt(body, "data"), "metadata");
  if (metadata?.get("destroyed") === true) return ["This version of the secret was destroyed.", "Write a new one."];
  if (metadata) return ["This version of the secret was deleted.", "Undelete it, or write a new one."];
  if (/no handler for route/i.test(messages))
    return ["Not found: no secrets engine is mounted there.", "Check the mount's name."];
  return ["Not found: the store has no secret at this path.", "Check the path, or create the secret."];
}

function outage(status: number, messages: string): [reason: string, remedy: string] {
  if (/sealed/i.test(messages)) return ["The store is sealed.", "Unseal it."];
  if (status === 429)
    return ["The store is limiting requests (status 429).", "Raise its quota, or refresh less often."];
  if (status === 412) return ["The replica that answered is behind (status 412).", "Check the store's replication."];
  return [`The store failed (status ${status}).`, "Its own log has the cause."];
}
