// A checksum shows only that a record is whole. These checks keep one that is whole and wrong from reaching the code
// that all tenants share. Fields that they do not name are let through, since a later release may add some.

export type Shape = (value: unknown) => boolean;

export const text: Shape = (value) => typeof value === "string";
export const number: Shape = (value) => Number.isFinite(value);

export const optional =
  (shape: Shape): Shape =>
  (value) =>
    value === undefined || value === null || shape(value);

export const list =
  (shape: Shape): Shape =>
  (value) =>
    Array.isArray(value) && value.every(shape);

const tuple =
  (...shapes: Shape[]): Shape =>
  (value) =>
    Array.isArray(value) && shapes.every((shape, index) => shape(value[index]));

export const object =
  (fields: Record<string, Shape>): Shape =>
  (value) =>
    typeof value === "object" &&
    value !== null &&
    Object.entries(fields).every(([name, shape]) => shape((value as Record<string, unknown>)[name]));

/** No refresh interval under a second is accepted from a user. */
export const interval = optional((value) => number(value) && (value as number) >= 1000);

export const objectName = object({ namespace: text, name: text, uid: text });

export const identity = object({
  account: object({ namespace: text, name: text }),
  address: text,
  storeNamespace: optional(text),
  auth: object({ path: text, role: text, audience: optional(text) }),
});

const lifetime = optional(object({ length: number, endsAt: number, dueAt: number }));
const token = object({ value: text, serial: number, term: lifetime });

export const session = optional(object({ logins: number, current: optional(token), retired: list(token) }));

const version = object({ revision: number, reply: optional(text) });

const holding = object({
  request: object({ kind: text, path: text, args: list(tuple(text, text)) }),
  version,
  upkeep: object({
    kind: (kind) => ["poll", "once", "rotation", "credential"].includes(kind as string),
    term: lifetime,
    leaseId: optional(text),
    token: optional(text),
    dueAt: optional(number),
    rotatesAt: optional(number),
  }),
  confirmedAt: number,
  interval,
});

// The whole process catches up with a record's clock, so one that is far ahead would end every other record's leases.
const YEAR = 365 * 24 * 3_600_000;
const below =
  (limit: () => number): Shape =>
  (value) =>
    number(value) && (value as number) < limit();
const clock = object({
  now: below(() => Date.now() + YEAR),
  lead: below(() => YEAR),
  monotonic: (value) => number(value) && (value as number) >= 0,
});

export const snapshot = optional(
  object({
    state: object({
      holdings: list(holding),
      outputs: list(object({ id: text, paths: list(text), basis: list(tuple(text, optional(version))) })),
      clock: optional(clock),
    }),
    files: list(tuple(text, text, number, number)),
    revision: below(() => Date.now() + YEAR),
  }),
);
