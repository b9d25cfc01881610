import type { MimirError } from "../base/errors.ts";
import { type JsonObject, objectAt } from "../base/json.ts";
import type { Lifetime } from "./lifetime.ts";
import type { SourceRequest } from "./request.ts";

/** A place that holds secrets. It logs in by itself, and fails with a SourceError. Times are in milliseconds. */
export interface Source {
  /** Names the source in errors. */
  readonly address: string;
  /** What to check when it does not answer at all. */
  readonly unreachableRemedy: string;
  /** Absent where there is no login to keep alive. */
  readonly login?: Login;
  read(request: SourceRequest, timeout: number): Promise<Reading>;
  /** Equal for two readings of one secret exactly when its files need not be rendered again. */
  versionOf(reading: Reading): string;
  /** Gives one form to requests that mean the same, so that they share one reply. */
  canonical?(request: SourceRequest): SourceRequest;
  /** The refresh policy for a reading that was saved, perhaps by a release that made less of the same reply. */
  resumedPolicy?(request: SourceRequest, saved: Reading, readAt: number): RefreshPolicy;
  /** Whether an earlier release may have rendered this secret wrongly, so that its files are rendered once more. */
  renderingRevised?(secret: Secret): boolean;
  /** Undefined for a credential that can be neither renewed nor checked. */
  leaseOf?(credential: Credential): LeaseHandle | undefined;
  /** Ends the login and the `credentials` that it issued. Never rejects: what cannot be revoked is logged. */
  revoke?(credentials: Credential[]): Promise<void>;
}

export interface Reading {
  secret: Secret;
  refreshPolicy: RefreshPolicy;
}

export interface Secret {
  status: "found";
  /** The secret's own keys. */
  values: JsonObject;
  /** The whole reply, for templates alone, in the shape that Vault Agent's templates expect: the keys under `data`. */
  reply: JsonObject;
  /** Whether the keys are one level deeper, under `data.data`. */
  kv2: boolean;
}

export function secretOf(reply: JsonObject, kv2 = false): Secret {
  const data = objectAt(reply, "data");
  return { status: "found", reply, kv2, values: (kv2 ? objectAt(data, "data") : data) ?? new Map() };
}

/** How a secret is kept current. */
export type RefreshPolicy =
  /**
   * Read again at each refresh interval, or after `maxAge` if that is shorter. An interval of "never" overrides that,
   * but not `dueAt`, which comes before an end that the reply states.
   */
  | { kind: "poll"; maxAge?: number; dueAt?: number }
  /** Never read again: it came from a write with a lasting result, such as a decryption. */
  | { kind: "once" }
  /** Polled, and read again just after `rotatesAt`, when the source changes the password and the old one dies. */
  | { kind: "rotation"; rotatesAt: number }
  | Credential;

/** Issued for this client alone. Each read would issue another, so it is read again only when it cannot be kept. */
export interface Credential {
  kind: "credential";
  /** Absent if it never ends by itself. */
  lifetime?: Lifetime;
  leaseId?: string;
  /** For a credential that is a token, with which it renews and checks itself. Null if it cannot be used from here. */
  token?: string | null;
  /** The serial number of the login that it ends with. Absent if it outlives logins, as a certificate does. */
  loginSerial?: number;
}

export interface LeaseHandle {
  /** Gives the time granted, which near the maximum is less than `length`; undefined if its login has died. */
  renew(length: number, timeout: number): Promise<number | undefined>;
  /** False if the source says that it was revoked. */
  check(timeout: number): Promise<boolean>;
}

/** Work that falls due from time to time. */
export interface Scheduled {
  /** When `maintain` next has something to do. */
  readonly dueAt: number;
  /** Never rejects. */
  maintain(): Promise<void>;
}

/** A source's session, which is renewed while it can be and then replaced. Each replacement has a new serial number. */
export interface Login extends Scheduled {
  /** Why the last attempt to log in or renew failed. */
  readonly error: MimirError | undefined;
  /** After an `error`, when the next login may be tried. */
  readonly retryAt: number;
  /** Brings `retryAt` forward to `time`, for a credential that is about to end. */
  retryBy(time: number): void;
  /** What a later process needs to take the login over, as JSON. It is a new object after each change. */
  readonly stored: object;
  /** Called after the login was renewed, replaced or found dead. */
  readonly listeners: Set<() => void>;
  /** False once that login has been replaced. What it issued must then be issued again. */
  isCurrent(serial: number): boolean;
  /** When that login ends, and every lease that it issued with it. */
  endOf(serial: number): number;
}

/** By name. The path `NAME:PATH` is read from the source NAME, and any other from the default source. */
export type Sources = ReadonlyMap<string, Source>;

export const DEFAULT_SOURCE = "";

export const asDefault = (source: Source): Sources => new Map([[DEFAULT_SOURCE, source]]);
