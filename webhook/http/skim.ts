const [QUOTE, BACKSLASH, COMMA] = [0x22, 0x5c, 0x2c];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];

// Admission reads neither, and either can be larger than the rest of the review.
const UNREAD_KEYS = ['"oldObject":', '"managedFields":'];

export interface Skimmed {
  /** The JSON with `null` for what is not to be parsed. */
  text: string;
  /** About how many values that holds. Infinity if there were too many, and the review's `object` is left out too. */
  values: number;
}

/**
 * Cuts a large review down before it is parsed. Parsing costs by the value and cannot be interrupted, and 7 MiB can hold
 * millions. Undefined if there are too many even without the `object`.
 */
export function skim(body: Buffer, mostValues: number): Skimmed | undefined {
  const whole = without(body, UNREAD_KEYS, mostValues);
  if (whole) return whole;
  const bare = without(body, [...UNREAD_KEYS, '"object":'], mostValues);
  return bare && { ...bare, values: Infinity };
}

const ANNOTATIONS = '"annotations":';
const OPT_IN = /[{,]"([a-z.]{1,63}\/(?:agent-)?inject)":"(?:(\w{0,63})")?/g;
const MOST_OPT_INS = 20;

/**
 * Those of a pod's annotations that may opt in or out, from a review that is not parsed, or from the start of one.
 * Gives none unless it can read them all, since the one that it misses may overrule the others.
 */
export function optInsOf(body: Buffer): Record<string, string> {
  // The API server writes a pod's own annotations before any others.
  const start = body.indexOf(`${ANNOTATIONS}{`);
  const end = start < 0 ? body.length : endOfValue(body, start + ANNOTATIONS.length);
  if (end === body.length) return {};
  const optIns: [string, string][] = [];
  for (const [, key = "", value] of body.toString("latin1", start, end).matchAll(OPT_IN)) {
    if (value === undefined || optIns.push([key, value]) > MOST_OPT_INS) return {};
  }
  return Object.fromEntries(optIns);
}

/** Replaces the lists and objects under `keys`. Undefined as soon as more than `mostValues` are left. */
function without(body: Buffer, keys: string[], mostValues: number): Skimmed | undefined {
  const kept: string[] = [];
  let [from, values] = [0, 0];
  for (let at = 0; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) at = endOfString(body, at);
    if (byte !== COMMA && byte !== OPEN_LIST && byte !== OPEN_OBJECT) continue;
    if (++values > mostValues) return undefined;
    if (byte === COMMA || !followsKey(body, at, keys)) continue;
    kept.push(body.toString("utf8", from, at));
    at = endOfValue(body, at);
    from = at + 1;
  }
  return { text: [...kept, body.toString("utf8", from)].join("null"), values };
}

function followsKey(body: Buffer, at: number, keys: string[]): boolean {
  for (const key of keys) {
    const start = at - key.length;
    let same = 0;
    while (same < key.length && body[start + same] === key.charCodeAt(same)) same++;
    if (same === key.length && body[start - 1] !== BACKSLASH) return true;
  }
  return false;
}

function endOfString(body: Buffer, start: number): number {
  let at = start + 1;
  while (at < body.length && body[at] !== QUOTE) at += body[at] === BACKSLASH ? 2 : 1;
  return at;
}

function endOfValue(body: Buffer, start: number): number {
  let depth = 0;
  for (let at = start; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) at = endOfString(body, at);
    else if (byte === OPEN_LIST || byte === OPEN_OBJECT) depth++;
    else if ((byte === CLOSE_LIST || byte === CLOSE_OBJECT) && --depth === 0) return at;
  }
  return body.length;
}
