import { numberAt, objectAt, stringAt } from "../../base/json.ts";
import { firstLifetime, type Lifetime, type Timing } from "../lifetime.ts";
import type { Fetched } from "./secret-reader.ts";

/** How a reply is kept current. */
export type RefreshPolicy =
  /** Read again every `refresh`. */
  | { kind: "poll" }
  /** A write with a lasting result, such as a decryption. It is not repeated. */
  | { kind: "once" }
  /** A static role: the store changes the password at `rotatesAt`, and the old one stops working. */
  | { kind: "rotation"; rotatesAt: number }
  | Credential;

/** Made for this pod alone, and never asked for again while it can be kept. */
export interface Credential {
  kind: "credential";
  /** Absent if it never ends by itself. */
  term?: Lifetime;
  leaseId?: string;
  /** The serial of the token that it ends with. Absent for a certificate with no lease. */
  parent?: number;
}

// A certificate that seems to have ended already means that the clocks disagree. This bounds the reissuing.
const SKEWED_CERTIFICATE = 60_000;

export function refreshPolicyOf(fetched: Fetched, asked: { at: number; token: number }, timing: Timing): RefreshPolicy {
  const { reply } = fetched.secret;
  // KV v1 reports a lease_duration without a lease, and its keys may have any name.
  if (fetched.mountType === "kv") return { kind: fetched.wrote ? "once" : "poll" };
  const credential = credentialOf(fetched, asked, timing);
  if (credential) return credential;
  const data = objectAt(reply, "data");
  const ttl = data?.has("last_vault_rotation") ? numberAt(data, "ttl") : undefined;
  if (ttl !== undefined) return { kind: "rotation", rotatesAt: timing.clock.now() + ttl * 1000 };
  return { kind: fetched.wrote && fetched.mountType === "transit" ? "once" : "poll" };
}

function credentialOf(fetched: Fetched, asked: { at: number; token: number }, timing: Timing): Credential | undefined {
  const { reply } = fetched.secret;
  const leaseId = stringAt(reply, "lease_id") || undefined;
  // A token made by a write is a child of ours.
  const grant = leaseId ? reply : objectAt(reply, "auth");
  const certificate = certificateLength(fetched, asked.at);
  if (!grant && certificate === undefined) return undefined;
  const length = Math.min((numberAt(grant, "lease_duration") ?? 0) * 1000 || Infinity, certificate ?? Infinity);
  const renewable = leaseId !== undefined && certificate === undefined && reply.get("renewable") === true;
  const term = length < Infinity ? firstLifetime(asked.at, length, renewable, timing) : undefined;
  return { kind: "credential", term, leaseId, parent: grant && asked.token };
}

function certificateLength({ secret, wrote }: Fetched, askedAt: number): number | undefined {
  const expiration = wrote && secret.values.has("certificate") ? numberAt(secret.values, "expiration") : undefined;
  if (expiration === undefined) return undefined;
  const length = expiration * 1000 - askedAt;
  return length >= 1000 ? length : SKEWED_CERTIFICATE;
}
