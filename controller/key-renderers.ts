import { MimirError } from "../base/errors.ts";
import { stringifyJson, textOf } from "../base/json.ts";
import { parseSecretPath } from "../base/paths.ts";
import { invalid } from "../base/values.ts";
import { listOf, quoted } from "../base/words.ts";
import type { Secret, SecretRequest, TemplateHost, TemplateSource } from "../templates/host.ts";

/** A template. Its reads of the path of `shared` are answered by that request. */
interface TemplateKey {
  kind: "template";
  name: string;
  source: TemplateSource;
  shared?: SecretRequest;
}

/** One key of a secret, or with no `key` the store's whole reply. `place` is where the manifest names the key. */
interface ValueKey {
  kind: "value";
  name: string;
  request: SecretRequest;
  key?: string;
  place: string;
  decode?: { encoding: "base64" | "hex"; place: string };
}

/** Every key of a secret, under its own name. */
interface AllKeys {
  kind: "all";
  request: SecretRequest;
  place: string;
}

/** How some keys of a Secret, or a file of a volume, are made. It is plain data, so that another process can render it. */
export type KeyDefinition = TemplateKey | ValueKey | AllKeys;

export type Entry = [name: string, bytes: Buffer];

/** Undefined while a reply is pending; throws a MimirError. */
export type KeyRenderer = (host: TemplateHost) => Entry[] | undefined;

export const DEFAULT_REFRESH = 60_000;

export const SECRET_KEY = /^(?!\.$|\.\.)[\w.-]{1,253}$/;

/** Rejects with a MimirError if it is a template that does not compile. */
export async function compileKey(definition: KeyDefinition): Promise<KeyRenderer> {
  if (definition.kind === "template") return compileTemplateKey(definition);
  return (host) => {
    const answer = host.secret(definition.request);
    if ("error" in answer) throw answer.error;
    if (answer.status === "pending") return undefined;
    return definition.kind === "all" ? allKeys(answer, definition) : [[definition.name, bytesOf(answer, definition)]];
  };
}

async function compileTemplateKey({ name, source, shared }: TemplateKey): Promise<KeyRenderer> {
  const template = await (await import("../templates/index.ts")).compileTemplate(source);
  const adapt = (request: SecretRequest): SecretRequest =>
    request.kind === "read" && request.path === shared?.path ? shared : request;
  return (host) => {
    const bytes = template.render({ ...host, secret: (request) => host.secret(adapt(request)) });
    return bytes && [[name, bytes]];
  };
}

function bytesOf({ reply, values }: Secret, { request, key, place, decode }: ValueKey): Buffer {
  if (key === undefined) return Buffer.from(stringifyJson(reply));
  const value = values.get(key);
  if (value !== undefined) return decode ? decoded(textOf(value), decode) : Buffer.from(textOf(value));
  const keys = values.size > 0 ? `Its keys are ${listOf([...values.keys()])}.` : "It has none.";
  const reason = `${parseSecretPath(request.path, place).path} has no key ${quoted(key)}. ${keys}`;
  throw new MimirError({ code: "MIMIR_KEY_MISSING", place, reason, remedy: "Name one that it has." });
}

function allKeys({ values }: Secret, { place }: AllKeys): Entry[] {
  if (values.size === 0) throw invalid(place, "The secret has no keys.", "Check the path.", "MIMIR_SECRET_EMPTY");
  const bad = [...values.keys()].find((key) => !SECRET_KEY.test(key));
  if (bad !== undefined) {
    throw invalid(place, `Its key ${quoted(bad)} cannot be a Secret's key.`, "Give it another name in target.data.");
  }
  return [...values].map(([key, value]) => [key, Buffer.from(textOf(value))]);
}

/** Node's decoders pass over what they cannot read, which would give a damaged file without a word. */
function decoded(text: string, { encoding, place }: NonNullable<ValueKey["decode"]>): Buffer {
  const bare = (encoded: string): string =>
    encoding === "hex" ? encoded.trim().toLowerCase() : encoded.replace(/\s/g, "").replace(/={1,2}$/, "");
  const bytes = Buffer.from(bare(text), encoding);
  if (bare(bytes.toString(encoding)) === bare(text)) return bytes;
  throw invalid(place, `The value is not ${encoding}.`, "Correct the value in the store, or remove encoding.");
}
