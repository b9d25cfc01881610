import { leadOf } from "../../base/clock.ts";
import { numberAt, objectAt, stringAt } from "../../base/json.ts";
import { firstLifetime, type Timing } from "../lifetime.ts";
import type { Credential, RefreshPolicy } from "../source.ts";
import type { ReadResult } from "./secret-reader.ts";

interface Asked {
  /** When the request left. */
  at: number;
  loginSerial: number;
}

// A new certificate that seems to have ended means that the clocks disagree. It is then taken to last this long.
const SKEWED_CERTIFICATE = 60_000;

/** Works out from Vault's reply how the secret is kept current. */
export function refreshPolicyOf(result: ReadResult, asked: Asked, timing: Timing): RefreshPolicy {
  const { reply } = result.secret;
  // KV v1 reports a lease_duration without a lease, and its keys may have any name.
  if (result.mountType === "kv") return { kind: result.wrote ? "once" : "poll" };
  const credential = credentialOf(result, asked, timing);
  if (credential) return credential;
  const data = objectAt(reply, "data");
  const ttl = data?.has("last_vault_rotation") ? numberAt(data, "ttl") : undefined;
  if (ttl !== undefined) return { kind: "rotation", rotatesAt: timing.clock.now() + ttl * 1000 };
  return { kind: result.wrote && result.mountType === "transit" ? "once" : "poll" };
}

function credentialOf(result: ReadResult, asked: Asked, timing: Timing): Credential | undefined {
  const { reply } = result.secret;
  const leaseId = stringAt(reply, "lease_id") || undefined;
  // A token that a write made has its lifetime under `auth`. It is a child of our token, and ends with it.
  const grant = leaseId ? reply : objectAt(reply, "auth");
  const certificate = certificateLength(result, asked.at - leadOf(timing.clock));
  if (!grant && certificate === undefined) return undefined;
  const length = Math.min((numberAt(grant, "lease_duration") ?? 0) * 1000 || Infinity, certificate ?? Infinity);
  const renewable = leaseId !== undefined && certificate === undefined && reply.get("renewable") === true;
  const lifetime = length < Infinity ? firstLifetime(asked.at, length, renewable, timing) : undefined;
  return { kind: "credential", lifetime, leaseId, loginSerial: grant && asked.loginSerial };
}

function certificateLength({ secret, wrote }: ReadResult, askedAt: number): number | undefined {
  const expiration = wrote && secret.values.has("certificate") ? numberAt(secret.values, "expiration") : undefined;
  if (expiration === undefined) return undefined;
  const length = expiration * 1000 - askedAt;
  return length >= 1000 ? length : SKEWED_CERTIFICATE;
}
