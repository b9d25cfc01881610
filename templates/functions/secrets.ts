import type { MimirError } from "../../base/errors.ts";
import { objectAt } from "../../base/json.ts";
import { quoted } from "../../base/words.ts";
import { BadCall, failure } from "../failure.ts";
import type { Secret, SecretAccess, SecretRequest } from "../host.ts";
import { checkLimit } from "../limits.ts";
import { keyOf } from "../run/fields.ts";
import { toText } from "../values/bytes.ts";
import { trimSpace } from "../values/unicode.ts";
import { List, type Outcome, PENDING, type Struct, type Value } from "../values/value.ts";
import { type CallContext, define, type Library } from "./define.ts";
import { pemsOf } from "./pems.ts";
import { replyOf, stringsIn, valuesOf } from "./reply.ts";
import type { StaticArgument } from "./signature.ts";

const SENSITIVE_PATH = "The path computed from a secret";

/** Vault Agent takes the path of a read, and of `pkiCert`, for a URL's. Those of other writes and of lists are text. */
function withEscapes(request: SecretRequest): SecretRequest {
  return request.path.includes("%") ? { ...request, escaped: true } : request;
}

function readRequest([path]: string[]): SecretRequest {
  return withEscapes({ kind: "read", path: toText(path as string) });
}

function certificateRequest(args: string[]): SecretRequest | undefined {
  const request = writeRequest(args);
  return request && withEscapes(request);
}

function listRequest([path]: string[]): SecretRequest | undefined {
  return path ? { kind: "list", path: toText(path) } : undefined;
}

function writeRequest([path, ...pairs]: string[]): SecretRequest | undefined {
  const entries = pairs.filter(Boolean).map((pair) => {
    const equals = pair.indexOf("=");
    if (equals < 0) throw new BadCall("is given an argument with no =", 'Give one key to read, or "name=value" pairs.');
    return [pair.slice(0, equals), pair.slice(equals + 1)].map((part) => toText(trimSpace(part)));
  });
  return path === undefined ? undefined : { kind: "write", path: toText(path), data: Object.fromEntries(entries) };
}

function keyIn([, key, ...more]: string[]): string | undefined {
  return key && more.length === 0 && !key.includes("=") ? key : undefined;
}

function secretRequest(args: string[]): SecretRequest | undefined {
  return args.length === 1 || keyIn(args) ? readRequest(args) : writeRequest(args);
}

/** The same choice as `secretRequest`, for arguments that may be computed. */
function secretAccess([second, ...more]: StaticArgument[]): SecretAccess {
  if (!second) return { kind: "read", escaped: true };
  const writes = more.length > 0 || second.text === "" || second.literals().some((text) => text.includes("="));
  return writes
    ? { kind: "write" }
    : { kind: "read", escaped: true, key: second.text, mayWrite: second.text === undefined };
}

/** Asks the host for a secret. Gives PENDING until it arrives, and null if it is missing and `optional`. */
function ask(
  request: SecretRequest,
  { run, sensitive }: CallContext,
  optional = false,
): Secret | null | typeof PENDING {
  const identity = request.data ? `${request.path}\n${JSON.stringify(request.data)}` : request.path;
  // Requests count towards the memory limit, since the host keeps each one until it is answered.
  if (!run.requests.has(identity)) run.requestBytes += identity.length;
  checkLimit("requests", run.requests.add(identity).size);
  checkLimit("heldBytes", 4 * run.requestBytes);
  const answer = run.host.secret(sensitive[0] ? { ...request, sensitivePath: true } : request);
  if (answer.status === "found") return run.stateUnknown ? PENDING : answer;
  if (answer.status === "pending") {
    run.gaps++;
    return PENDING;
  }
  if (answer.status === "missing" && optional) return null;
  throw withoutSecrets(answer.error, request, sensitive);
}

/** Replaces the host's error if it could show a secret: it names the path, and may repeat a write's arguments. */
function withoutSecrets(error: MimirError, { kind, path }: SecretRequest, sensitive: readonly boolean[]): Error {
  const remedy = "Check the value that it is built from, and the role's policy.";
  if (sensitive[0]) return failure(error.code, `${SENSITIVE_PATH} could not be read.`, remedy);
  if (kind !== "write" || !sensitive.includes(true)) return error;
  return failure(error.code, `The write to ${quoted(path)}, whose arguments hold a secret, failed.`, remedy);
}

function convert(secret: Secret, { path }: SecretRequest, { run, sensitive }: CallContext): Struct {
  let reply = run.secrets.get(secret);
  if (!reply) {
    reply = replyOf(secret, sensitive[0] ? SENSITIVE_PATH : quoted(path).slice(1, -1));
    run.secrets.set(secret, reply);
  }
  return reply;
}

function secret(args: string[], context: CallContext): Outcome {
  const request = secretRequest(args);
  const answer = request ? ask(request, context) : null;
  if (!request || answer === null || answer === PENDING) return answer as Outcome;
  const reply = convert(answer, request, context);
  const key = keyIn(args);
  return key ? keyOf(context.run, valuesOf(reply), key, context.sensitive[1] === true) : reply;
}

function secretOr(path: string, key: string, fallback: Value, context: CallContext): Outcome {
  const request = readRequest([path]);
  const answer = ask(request, context, true);
  if (answer === PENDING) return PENDING;
  const values = answer && valuesOf(convert(answer, request, context));
  return values?.has(key) ? values.at(key) : fallback;
}

function secrets(path: string, context: CallContext): Outcome {
  const request = listRequest([path]);
  const answer = request ? ask(request, context, true) : null;
  if (answer === PENDING) return PENDING;
  const { items } = stringsIn(objectAt(answer?.reply, "data")?.get("keys"));
  return new List(items.length > 0 ? items.toSorted() : null, "string");
}

function pkiCert(args: string[], context: CallContext): Outcome {
  const request = certificateRequest(args);
  const answer = request ? ask(request, context) : null;
  if (answer === null || answer === PENDING) return answer;
  return pemsOf(answer.values);
}

export const secretFunctions: Library = {
  secret: define(["...string"], secret, { sensitive: true, store: { request: secretRequest, access: secretAccess } }),
  secretOr: define(["string", "string", "optional"], secretOr, {
    sensitive: true,
    store: { request: readRequest, access: () => ({ kind: "read", escaped: true, optional: true }) },
  }),
  // Not `sensitive`: a listing holds the names of secrets, and none of their values.
  secrets: define(["string"], secrets, {
    store: { request: listRequest, access: () => ({ kind: "list", optional: true }) },
  }),
  pkiCert: define(["...string"], pkiCert, {
    sensitive: true,
    store: { request: certificateRequest, access: () => ({ kind: "write", escaped: true }) },
  }),
};
