import { type JsonObject, numberAt, objectAt, stringAt } from "../../base/json.ts";
import { firstLifetime, type Timing } from "../lifetime.ts";
import type { Credential, RefreshPolicy } from "../source.ts";
import { sshEnd, x509End } from "./certificate-ends.ts";
import { storesData } from "./expected-data.ts";
import { demandsMfa, isWrappingPath } from "./reply-table.ts";

/** One request to Vault and its reply. Times are in milliseconds. */
export interface Exchange {
  path: string;
  wrote: boolean;
  /** Absent where Vault would not say. */
  mountType?: string;
  reply: JsonObject;
  /** When the request left and when the reply came, by `clock.now()`. */
  askedAt: number;
  answeredAt: number;
  /** What Vault's clock showed at `askedAt`. */
  serverTime: number;
  /** The serial number of the login that asked. */
  loginSerial?: number;
}

interface Facts extends Exchange {
  data: JsonObject;
  timing: Timing;
}

/** Gives undefined for a reply that is not of its kind. */
type Reader = (facts: Facts) => RefreshPolicy | undefined;

/** The first to give a policy decides. They go by a reply's fields, since a plugin may be mounted under any name. */
const READERS: Reader[] = [
  storedData,
  lease,
  token,
  wrappingToken,
  certificate,
  secretId,
  accessToken,
  rotatingSecret,
  lastingResult,
  statedEnd,
];

/** The fields of a rotating secret that differ in each reply, though the secret is the same. */
export const COUNTDOWNS = ["ttl", "generated"];

// A new credential that seems to have ended already is replaced as if it lasted this long, and not in a loop.
const ASSUMED_LENGTH = 60_000;
// A lifetime beyond a century is a way to say "never", and may be more than a Date can hold.
const LONGEST_LENGTH = 100 * 365 * 24 * 3_600_000;
// A KV key named `ttl` may mean something else to its app, so it cannot make reads more frequent than this.
const SHORTEST_KV_AGE = 5000;
const SHORTEST_PAUSE = 1000;

/** Works out from Vault's reply how the secret is kept current. */
export function refreshPolicyOf(exchange: Exchange, timing: Timing): RefreshPolicy {
  const facts = { ...exchange, data: objectAt(exchange.reply, "data") ?? new Map(), timing };
  for (const reader of READERS) {
    const policy = reader(facts);
    if (policy) return policy;
  }
  return { kind: "poll" };
}

/** KV and the cubbyhole. Their keys may have any name, so none is taken for a lifetime. */
function storedData(facts: Facts): RefreshPolicy | undefined {
  const { mountType, wrote, reply, data } = facts;
  if (mountType ? !storesData(mountType) : !looksStored(facts)) return undefined;
  // A cubbyhole is emptied with each new login, so a write to it is repeated.
  if (wrote) return { kind: mountType?.endsWith("cubbyhole") ? "poll" : "once" };
  // KV v1 repeats a key named `ttl` as its lease_duration, which is the writer's hint of when to read again.
  const hint = data.has("ttl") ? secondsAt(reply, "lease_duration") : undefined;
  return hint && hint > 0 ? { kind: "poll", maxAge: Math.max(hint, SHORTEST_KV_AGE) } : { kind: "poll" };
}

/** For a mount of unknown type. A read is taken for KV unless both its path and its reply are another engine's. */
function looksStored({ path, wrote, reply, data }: Facts): boolean {
  if (stringAt(reply, "lease_id") || objectAt(reply, "auth") || objectAt(reply, "wrap_info")) return false;
  if (wrote) return data.has("version") && data.has("created_time");
  // Only KV v1 gives a lease_duration without a lease.
  return Boolean(numberAt(reply, "lease_duration")) || !/\/(static-creds?|code|token)\/|\/token$/.test(path);
}

/** Renewing the lease of a certificate would not make the certificate last longer. */
function lease(facts: Facts): RefreshPolicy | undefined {
  const { reply, loginSerial } = facts;
  const leaseId = stringAt(reply, "lease_id");
  if (!leaseId) return undefined;
  const validity = certificateLength(facts);
  const length = Math.min(secondsAt(reply, "lease_duration") || Infinity, validity ?? Infinity);
  const renewable = reply.get("renewable") === true && validity === undefined;
  return { ...credential(facts, length, renewable), leaseId, loginSerial };
}

/** From auth/token/create, or a login. Unless it is an orphan, it ends with the login that made it. */
function token(facts: Facts): RefreshPolicy | undefined {
  const auth = objectAt(facts.reply, "auth");
  if (!auth || demandsMfa(facts.reply)) return undefined;
  // A renewal's reply is about a token that exists already, most likely the login's own.
  const made = !/(^|\/)auth\/token\/renew/.test(facts.path);
  // Renewing or checking a token that has a limited number of uses would spend them.
  const value = made && !numberAt(auth, "num_uses") ? stringAt(auth, "client_token") || undefined : undefined;
  const renewable = value !== undefined && auth.get("renewable") === true;
  return {
    ...credential(facts, secondsAt(auth, "lease_duration") || Infinity, renewable),
    token: value,
    loginSerial: made && auth.get("orphan") === true ? undefined : facts.loginSerial,
  };
}

/** From any other path, it is a control group's reply that an earlier release saved in place of the secret. */
function wrappingToken(facts: Facts): RefreshPolicy | undefined {
  if (!isWrappingPath(facts.path)) return undefined;
  const length = secondsAt(objectAt(facts.reply, "wrap_info"), "ttl");
  return length === undefined ? undefined : credential(facts, length);
}

function certificate(facts: Facts): RefreshPolicy | undefined {
  const length = certificateLength(facts);
  return length === undefined ? undefined : credential(facts, length);
}

/** X.509 or SSH. One that was only read, such as a CA's, was not issued for this client. */
function certificateLength({ wrote, data, serverTime }: Facts): number | undefined {
  if (!wrote) return undefined;
  const [x509, ssh] = [stringAt(data, "certificate"), stringAt(data, "signed_key")];
  const end = x509 ? secondsAt(data, "expiration") || x509End(x509) : sshEnd(ssh ?? "");
  return end === undefined ? undefined : end - serverTime;
}

/** AppRole. A secret_id_ttl of 0 means that it never expires. */
function secretId(facts: Facts): RefreshPolicy | undefined {
  const { data, path, wrote } = facts;
  const length = wrote && data.has("secret_id") ? secondsAt(data, "secret_id_ttl") : undefined;
  if (length === undefined) return undefined;
  const uses = numberAt(data, "secret_id_num_uses");
  // Vault refuses to register the same ID again while the first one lives.
  const custom = path.endsWith("/custom-secret-id");
  // One that ends only by being used up states no end to go by, so each refresh issues another.
  if (length === 0 && uses && !custom) return { kind: "poll" };
  const issued = credential(facts, length || Infinity);
  const { lifetime } = issued;
  if (!custom || !lifetime) return issued;
  return { ...issued, lifetime: { ...lifetime, dueAt: Math.max(lifetime.dueAt, lifetime.endsAt) } };
}

/** Google Cloud's OAuth tokens, and Vault's own identity tokens. Each read makes one, and it has no lease. */
function accessToken(facts: Facts): RefreshPolicy | undefined {
  const { data, serverTime } = facts;
  if (!stringAt(data, "token")) return undefined;
  const end = secondsAt(data, "expires_at_seconds");
  const googleLength = secondsAt(data, "token_ttl") ?? (end && end - serverTime);
  if (googleLength !== undefined) return credential(facts, googleLength);
  const length = data.has("client_id") ? secondsAt(data, "ttl") : undefined;
  // A JWT's times are rounded down to the second, so it may end up to a second before its `ttl` has passed.
  return length === undefined ? undefined : credential(facts, length > 1000 ? length - 1000 : length);
}

function rotatingSecret(facts: Facts): RefreshPolicy | undefined {
  const left = timeToRotation(facts);
  if (left === undefined || Number.isNaN(left)) return undefined;
  // Less than a second counts as overdue, and the longer a rotation is overdue, the less often Vault is asked.
  return { kind: "rotation", rotatesAt: facts.answeredAt + (left < 1000 ? 0 : Math.min(left, LONGEST_LENGTH)) };
}

function timeToRotation({ data, path, serverTime }: Facts): number | undefined {
  const ttl = secondsAt(data, "ttl");
  // A static role of the database or LDAP engine. Until its first rotation it may have no last_vault_rotation.
  if (["rotation_period", "rotation_schedule", "last_vault_rotation"].some((key) => data.has(key))) return ttl;
  // AWS gives the time of the next rotation.
  if (path.includes("/static-creds/")) return Date.parse(stringAt(data, "expiration") ?? "") - serverTime;
  // A token's description counts down too. It is read again early, since the token is replaced before it ends.
  if (data.has("creation_ttl")) return ttl ? ttl / 2 : undefined;
  // OpenBao says when a TOTP code ends, which Vault does not.
  const [generated, end] = [secondsAt(data, "generated"), secondsAt(data, "expire_time")];
  return data.has("code") && generated && end ? end - generated : undefined;
}

/** Repeating it would change a file for nothing or, for a data key, lose the key. A token unwraps only once. */
function lastingResult({ wrote, mountType, path, data }: Facts): RefreshPolicy | undefined {
  const results = ["ciphertext", "plaintext", "signature", "hmac", "encoded_value", "decoded_value"];
  const cryptographic = ["transit", "transform", "keymgmt"].includes(mountType ?? "");
  const lasting = cryptographic || results.some((key) => data.has(key)) || path.endsWith("sys/wrapping/unwrap");
  return wrote && lasting ? { kind: "once" } : undefined;
}

/** The `ttl` of a role or a configuration is that of what it will issue. */
const CONFIGURATION = /\/((static-)?roles?\/[^/]+|config(\/[^/]+)?)$/;

/** Any other engine's reply that names an end. It may not be a credential, so it is still polled. */
function statedEnd(facts: Facts): RefreshPolicy | undefined {
  const { mountType, path, reply, data, serverTime } = facts;
  if (!mountType || CONFIGURATION.test(path)) return undefined;
  const lengths = [secondsAt(reply, "lease_duration") ?? 0, secondsAt(data, "ttl") ?? 0].filter((each) => each >= 1000);
  for (const key of ["expires_at", "expire_time", "expiration"]) {
    const end = secondsAt(data, key) ?? Date.parse(stringAt(data, key) ?? "");
    // Zero, and Go's zero time in the year 1, stand for no end.
    if (end > 0) lengths.push(end - serverTime);
  }
  return pollWithin(facts, Math.min(...lengths));
}

function pollWithin({ askedAt, answeredAt, timing }: Facts, length: number): RefreshPolicy {
  if (length > LONGEST_LENGTH) return { kind: "poll" };
  const dueAt = length > 0 ? firstLifetime(askedAt, length, false, timing).dueAt : answeredAt + ASSUMED_LENGTH;
  return { kind: "poll", dueAt: Math.max(dueAt, answeredAt + SHORTEST_PAUSE) };
}

function credential({ askedAt, timing }: Facts, length: number, renewable = false): Credential {
  if (length > LONGEST_LENGTH) return { kind: "credential" };
  if (length >= 1000) return { kind: "credential", lifetime: firstLifetime(askedAt, length, renewable, timing) };
  return {
    kind: "credential",
    lifetime: { ...firstLifetime(askedAt, ASSUMED_LENGTH, false, timing), endsAt: askedAt },
  };
}

/** A field that holds seconds, in milliseconds. */
function secondsAt(object: JsonObject | undefined, key: string): number | undefined {
  const seconds = numberAt(object, key);
  return seconds === undefined ? undefined : seconds * 1000;
}
