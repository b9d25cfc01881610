import type { Clock } from "../../base/clock.ts";
import { systemCode } from "../../base/errors.ts";
import { type JsonObject, parseJson, stringAt, textOf } from "../../base/json.ts";
import { listOf } from "../../base/words.ts";
import type { HttpReply, Transport } from "../http/transport.ts";
import { type Failure, SourceError } from "../source-error.ts";

/** What a cloud's identity is got with. Nothing is cached: each call asks anew, and reads its files again. */
export interface IdentityContext {
  /** The vendor's own variables. */
  env: NodeJS.ProcessEnv;
  /** It must trust the public authorities, and carry no TLS setting that was meant for another server. */
  transport: Transport;
  clock: Pick<Clock, "wallTime">;
  /** Milliseconds for each request. */
  timeout: number;
  /** A metadata server may answer with the node's identity, so it is asked only where that is allowed. */
  metadata: { allowed: boolean; howToAllow: string };
}

export interface AccessToken {
  value: string;
  /** By the wall clock. */
  expiresAt: number;
}

export interface IdentityRequest {
  /** What errors call the server, such as "AWS STS". */
  service: string;
  url: URL;
  method?: "GET" | "POST" | "PUT";
  headers?: Record<string, string>;
  form?: Record<string, string>;
  json?: object;
  /** What to check if the server refuses. */
  remedy: string;
}

export function identityError(kind: Failure, place: string, reason: string, remedy: string): SourceError {
  return new SourceError(kind, { code: "MIMIR_CLOUD_IDENTITY", place, reason, remedy }, { concernsLogin: true });
}

/** Gives the body of a success. No redirect is followed, so a credential goes to its own endpoint and no further. */
export async function exchange({ transport, timeout }: IdentityContext, request: IdentityRequest): Promise<string> {
  const { service, url, form, json } = request;
  const body = form ? String(new URLSearchParams(form)) : json && JSON.stringify(json);
  const type = body && { "Content-Type": form ? "application/x-www-form-urlencoded" : "application/json" };
  const method = request.method ?? (body ? "POST" : "GET");
  const reply = await transport
    .send({ method, url, headers: { ...request.headers, ...type }, body, timeout })
    .catch((error: unknown) => {
      const reason = `${service} cannot be reached (${systemCode(error) ?? "no error code"}).`;
      throw identityError("unavailable", url.origin, reason, "Check any NetworkPolicy, proxy or firewall on the way.");
    });
  if (reply.status === 200) return reply.body;
  throw refusal(reply, request);
}

// The errors of AWS STS that pass by themselves, although their status is 400.
const PASSING = /^(Throttling|RequestLimitExceeded|IDPCommunicationError)/;

function refusal({ status, body }: HttpReply, { service, url, remedy }: IdentityRequest): SourceError {
  const code = errorCodeIn(body);
  const answer = `${service} answered with status ${status}${code ? ` (${code})` : ""}`;
  if (status >= 500 || status === 429 || status === 408 || PASSING.test(code ?? ""))
    return identityError(
      "unavailable",
      url.origin,
      `${answer}.`,
      "If that lasts, check the cloud's status and quotas.",
    );
  if (status < 300 || status >= 400) return identityError("rejected", url.origin, `${answer}.`, remedy);
  const reason = `${answer}, and credentials follow no redirect.`;
  return identityError("rejected", url.origin, reason, "Check the endpoint, and any proxy on the way.");
}

/** Only the vendor's name for the error is shown, since its message may repeat a token. */
function errorCodeIn(body: string): string | undefined {
  const named = /<Code>([A-Za-z]{1,40})<|"(?:error|status|code)"\s*:\s*"([A-Za-z_]{1,40})"/.exec(body);
  return /\bAADSTS\d{1,9}\b/.exec(body)?.[0] ?? named?.[1] ?? named?.[2];
}

/** As `exchange`, for a reply in JSON. The function that it gives throws for a text field that is not there. */
export async function exchangeJson(
  context: IdentityContext,
  request: IdentityRequest,
): Promise<{ json: JsonObject; field(name: string): string }> {
  const parsed = parseJson(await exchange(context, request));
  const json = parsed instanceof Map ? parsed : new Map();
  return { json, field: (name) => stringAt(json, name) || lacking(name, request) };
}

export function lacking(field: string, { service, url }: IdentityRequest): never {
  const reason = `The reply of ${service} has no ${field}.`;
  throw identityError("unavailable", url.origin, reason, "Check the endpoint, and any proxy on the way.");
}

/** Asks an OAuth 2 token endpoint. */
export async function requestAccessToken(context: IdentityContext, request: IdentityRequest): Promise<AccessToken> {
  const askedAt = context.clock.wallTime();
  const { json, field } = await exchangeJson(context, request);
  // Azure's metadata server writes the number as a string.
  const seconds = Number(textOf(json.get("expires_in") ?? "")) || 0;
  return { value: field("access_token"), expiresAt: askedAt + seconds * 1000 };
}

const LOOPBACK = /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/;

/**
 * An address that the workload gave, in the variable or file `place`. It must use TLS, unless it is on this machine or
 * one of `plainHosts`. That also keeps a workload from naming a metadata server, which speaks only plain HTTP.
 */
export function endpointAt(place: string, text: string, plainHosts: readonly string[] = []): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const mayBePlain = url && (LOOPBACK.test(url.hostname) || plainHosts.includes(url.hostname));
  if (url && (url.protocol === "https:" || (url.protocol === "http:" && mayBePlain))) return url;
  const remedy = `Write it with https://. Plain HTTP goes only to ${listOf(["loopback", ...plainHosts])}.`;
  throw identityError("rejected", place, "It is not an address to which credentials may be sent.", remedy);
}

/** `path` below the endpoint's own path. */
export const below = (endpoint: URL, path: string): URL => new URL(endpoint.href.replace(/\/*$/, "/") + path);

/** The only way to a metadata server's address. `why` says what there is no other way to get. */
export function metadataServer(
  { env, metadata }: IdentityContext,
  server: { variable: string; usual: string },
  why: { place: string; reason: string; remedy: string },
): URL {
  if (!metadata.allowed) {
    const reason = `${why.reason} The administrator does not allow the metadata server to be asked.`;
    const fault = { place: why.place, reason, remedy: `${why.remedy} ${metadata.howToAllow}` };
    throw new SourceError("rejected", { code: "MIMIR_METADATA_NOT_ALLOWED", ...fault }, { concernsLogin: true });
  }
  const text = env[server.variable] || server.usual;
  const address = text.includes("://") ? text : `http://${text}`;
  if (/^https?:/.test(address) && URL.canParse(address)) return new URL(address);
  throw identityError("rejected", server.variable, "It is not a server's address.", "Correct it, or unset it.");
}
