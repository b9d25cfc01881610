import { type Json, type JsonObject, numberAt, objectAt, stringAt } from "../../base/json.ts";
import type { Secret } from "../host.ts";
import { fromText } from "../values/bytes.ts";
import { Dict, fromJson, List, type Origin, Struct, stringDict, type Value } from "../values/value.ts";

// Converts a store's reply to the structs that Vault Agent gives templates, with the same Go type names.

function text(object: JsonObject, key: string): string {
  return fromText(stringAt(object, key) ?? "");
}

function seconds(object: JsonObject, key: string): bigint {
  return BigInt(Math.trunc(numberAt(object, key) ?? 0));
}

export function stringsIn(json: Json | undefined): List {
  if (!Array.isArray(json)) return new List(null, "string");
  return new List(json.filter((item) => typeof item === "string").map(fromText), "string");
}

function describe(value: Value | undefined, origin: Origin): void {
  if (!(value instanceof Dict)) return;
  value.origin = origin;
  for (const item of value.values()) if (item instanceof Dict) describe(item, { ...origin, level: "inner" });
}

function dataOf({ reply, kv2, values }: Secret, path: string): Dict {
  const json = objectAt(reply, "data");
  const data = fromJson(json ?? new Map()) as Dict;
  const wrapped = kv2 && values !== json && data.get("data") instanceof Dict;
  describe(data, { path, level: wrapped ? "envelope" : "values" });
  if (wrapped) {
    describe(data.get("data"), { path, level: "values" });
    describe(data.get("metadata"), { path, level: "metadata" });
  }
  return data;
}

function authOf(auth: JsonObject | undefined): Struct {
  const fields = auth && {
    ClientToken: text(auth, "client_token"),
    Accessor: text(auth, "accessor"),
    Policies: stringsIn(auth.get("policies")),
    Metadata: stringDict(fromJson(objectAt(auth, "metadata") ?? new Map()) as Dict),
    LeaseDuration: seconds(auth, "lease_duration"),
    Renewable: auth.get("renewable") === true,
  };
  return new Struct("*dependency.SecretAuth", fields ?? null);
}

function wrapInfoOf(wrap: JsonObject | undefined): Struct {
  const fields = wrap && {
    Token: text(wrap, "token"),
    TTL: seconds(wrap, "ttl"),
    CreationTime: text(wrap, "creation_time"),
    WrappedAccessor: text(wrap, "wrapped_accessor"),
  };
  return new Struct("*dependency.SecretWrapInfo", fields ?? null);
}

export function replyOf(secret: Secret, path: string): Struct {
  const { reply } = secret;
  return new Struct("*dependency.Secret", {
    RequestID: text(reply, "request_id"),
    LeaseID: text(reply, "lease_id"),
    LeaseDuration: seconds(reply, "lease_duration"),
    Renewable: reply.get("renewable") === true,
    Data: dataOf(secret, path),
    Warnings: stringsIn(reply.get("warnings")),
    Auth: authOf(objectAt(reply, "auth")),
    WrapInfo: wrapInfoOf(objectAt(reply, "wrap_info")),
  });
}

/** The secret's own keys, within what `replyOf` gave. */
export function valuesOf(reply: Struct): Dict {
  const data = reply.fields?.get("Data") as Dict;
  const inner = data.get("data");
  return data.origin?.level === "envelope" && inner instanceof Dict ? inner : data;
}
