import { type Json, type JsonObject, objectAt, parseJson } from "../../base/json.ts";
import type { HttpReply } from "../http/transport.ts";
import type { LoginAttempt } from "./login-errors.ts";

/**
 * What a request is for, since one status or text means different things for different requests.
 * `issue` is a write that must give data, such as a certificate; any other `write` may rightly give none.
 */
export type Operation = "read" | "list" | "write" | "issue" | "login" | "lease" | "token";

export interface Asked {
  /** Absent for a request that is only passed on. */
  operation?: Operation;
  path: string;
  /** The arguments, which an engine may echo in an error. */
  sent?: object;
  login?: LoginAttempt;
  /** The store's address. */
  address?: string;
}

/** An HTTP reply, taken apart for the reply table. */
export interface Reply {
  status: number;
  /** Absent when the reply is not Vault's own: it was cut off, or a gateway answered. */
  body?: JsonObject;
  /** Vault's first error or warning, or the start of a reply that is not Vault's. Never shown: it may quote a secret. */
  text: string;
  /** The milliseconds that it asks us to wait. */
  retryAfter?: number;
  /** The server's clock, cut to the second. */
  date?: number;
}

const LONGEST_TEXT = 4096;

export function parseReply({ status, headers, body: content }: HttpReply): Reply {
  const date = Date.parse(headers.date ?? "") || undefined;
  const json = status === 204 || (status === 202 && content === "") ? new Map() : parseJson(content);
  const body = json instanceof Map && isVaults(status, json) ? json : undefined;
  const [message = ""] = body ? [...stringsIn(body.get("errors")), ...stringsIn(body.get("warnings"))] : [content];
  const text = firstCause(message.slice(0, LONGEST_TEXT));
  return { status, body, text, date, retryAfter: waitOf(headers["retry-after"] ?? "", date) };
}

export const stringsIn = (list: Json | undefined): string[] =>
  Array.isArray(list) ? list.filter((item) => typeof item === "string") : [];

function isVaults(status: number, json: JsonObject): boolean {
  if (status === 202 || status === 204) return json.size === 0;
  if (status === 200) return ["data", "auth", "wrap_info", "lease_id"].some((field) => json.has(field));
  const errors = json.get("errors");
  if (Array.isArray(errors)) return stringsIn(errors).length === errors.length;
  // A 404 comes without `errors` when it has a warning, or the metadata of a deleted version.
  return stringsIn(json.get("warnings")).length > 0 || objectAt(objectAt(json, "data"), "metadata") !== undefined;
}

/** Vault joins several errors into a list with bullets. Only the first bullet is sure to be no part of an echo. */
function firstCause(message: string): string {
  const [, list] = /^\d+ errors? occurred:\s+\* (.*)/s.exec(message) ?? [];
  return (list?.split(/\n\t?\* /, 1)[0] ?? message).trim();
}

/** Retry-After is seconds or a date. A date is compared with the reply's Date header, since our clock may differ. */
function waitOf(retryAfter: string, date = Date.now()): number | undefined {
  const wait = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - date;
  return wait > 0 ? wait : undefined;
}
