import { statSync } from "node:fs";
import { MimirError } from "../../base/errors.ts";
import { type Json, JsonNumber, type JsonObject, stringifyJson } from "../../base/json.ts";
import { parseSecretPath } from "../../base/paths.ts";
import { inputName } from "../../base/read-input.ts";
import { compareUtf8 } from "../../base/text.ts";
import { nearest, quoted } from "../../base/words.ts";
import { readSources } from "../../base/yaml-input.ts";
import type { SourceRequest } from "../request.ts";
import { type Reading, type Source, secretOf } from "../source.ts";
import { SourceError } from "../source-error.ts";
import { valuesIn, type Warn } from "./values.ts";

interface Entry {
  values: JsonObject;
  kv2: boolean;
}

const KV2_ENDPOINT = /^([^/]+)\/(?:data|metadata)(?=\/|$)/;

const withoutEndpoint = (path: string): string => path.replace(KV2_ENDPOINT, "$1");

/**
 * The file of `--secrets FILE`, which maps paths to keys. It answers as Vault's KV v2 engine does if the file or the
 * request has `/data/` after the path's first name, and otherwise as KV v1 does.
 */
export class SecretsFile implements Source {
  readonly address: string;
  readonly unreachableRemedy = "Check that the file can be read.";
  readonly #warn: Warn;
  #loaded?: { stamp: string; entries: Promise<Map<string, Entry>> };

  constructor(file: string, warn: Warn) {
    this.address = file;
    this.#warn = warn;
  }

  async read({ kind, path }: SourceRequest): Promise<Reading> {
    const entries = await this.entries();
    const name = withoutEndpoint(path);
    const entry = kind === "list" ? listing(name, entries) : entries.get(name);
    if (!entry) throw this.#missing(path, nearest(name, entries.keys()));
    const kv2 = kind === "read" && (entry.kv2 || name !== path);
    const metadata: JsonObject = new Map([["version", new JsonNumber("1")]]);
    const data = kv2 ? new Map([["data", entry.values] as const, ["metadata", metadata] as const]) : entry.values;
    return { secret: secretOf(new Map([["data", data]]), kv2), refreshPolicy: { kind: "poll" } };
  }

  versionOf({ secret }: Reading): string {
    return stringifyJson(secret.reply);
  }

  /** Read again when the file has changed, so that editing it rotates a secret. */
  entries(): Promise<Map<string, Entry>> {
    const stats = this.address === "-" ? undefined : statSync(this.address, { throwIfNoEntry: false });
    const stamp = stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : "";
    if (this.#loaded?.stamp !== stamp) this.#loaded = { stamp, entries: readEntries(this.address, this.#warn) };
    return this.#loaded.entries;
  }

  #missing(place: string, closest: string | undefined): SourceError {
    const remedy = closest ? `Did you mean ${closest}?` : "Add the path to it, with its keys.";
    const reason = `Not found: ${this.address} has no secret at this path.`;
    return new SourceError("missing", { code: "MIMIR_SECRET_MISSING", place, reason, remedy });
  }
}

function listing(folder: string, entries: Map<string, Entry>): Entry | undefined {
  const inside = [...entries.keys()].filter((path) => path.startsWith(`${folder}/`));
  const keys = new Set(inside.map((path) => path.slice(folder.length + 1).replace(/\/.*/s, "/")));
  return keys.size === 0 ? undefined : { values: new Map([["keys", [...keys].sort(compareUtf8)]]), kv2: false };
}

async function readEntries(file: string, warn: Warn): Promise<Map<string, Entry>> {
  const yaml = await import("yaml");
  const place = inputName(file);
  const entries = new Map<string, Entry>();
  for (const source of readSources(file)) {
    for (const [typed, values] of pathsIn(valuesIn(yaml, source, warn), place)) {
      const { path } = parseSecretPath(typed, place);
      if (entries.has(withoutEndpoint(path))) throw misshapen(place, `${quoted(path)} is given twice.`);
      entries.set(withoutEndpoint(path), { values, kv2: KV2_ENDPOINT.test(path) });
    }
  }
  return entries;
}

function pathsIn(document: Json, place: string): [string, JsonObject][] {
  if (document === null) return [];
  if (!(document instanceof Map)) throw misshapen(place, "It is not a map from paths to keys.");
  return [...document].map(([path, values], index) => {
    if (values instanceof Map) return [path, values];
    // A name with no slash is not shown, since it may be a misplaced secret value.
    throw misshapen(place, `${path.includes("/") ? quoted(path) : `Entry ${index + 1}`} does not hold a map of keys.`);
  });
}

function misshapen(place: string, reason: string): MimirError {
  const remedy = 'Write it as: secret/app: {username: "webapp", password: "..."}';
  return new MimirError({ code: "MIMIR_SECRETS_FILE", place, reason, remedy });
}
