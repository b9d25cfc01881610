import { posix } from "node:path";
import { MimirError } from "../../base/errors.ts";
import type { LogLevel } from "../../base/log.ts";
import { inVarRun } from "../../base/paths.ts";
import { invalid, matching, oneOf, type Parser, parseDuration } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import type { ApiProxySettings } from "../../plan/plan.ts";
import { amountOf, parseAbsolutePath, parseMode } from "../annotations/values.ts";
import { overLimit, POD_LIMITS } from "../limits.ts";

/** vault-k8s takes most empty annotations for absent ones. */
export const optional =
  <Value>(parser: Parser<Value>): Parser<Value | undefined> =>
  (text, place) =>
    text.trim() === "" ? undefined : parser(text, place);

export const GO_TRUE = /^(1|t|T|true|True|TRUE)$/;

/** Accepts only the spellings that Go does, so that a pod that works here still works if it returns to vault-k8s. */
export const parseBoolean: Parser<boolean> = (text, place) => {
  if (GO_TRUE.test(text) || /^(|0|f|F|false|False|FALSE)$/.test(text)) return GO_TRUE.test(text);
  throw invalid(place, `${quoted(text)} is neither true nor false.`, 'Write "true" or "false".');
};

function wholeNumber(least: number, most: number, what: string): Parser<number> {
  return (text, place) => {
    const number = /^\d{1,10}$/.test(text.trim()) ? Number(text) : -1;
    if (number >= least && number <= most) return number;
    throw invalid(place, `${quoted(text)} is not ${what}.`, `Write a number from ${least} to ${most}.`);
  };
}

export const parseId = wholeNumber(0, 2 ** 31 - 1, "a user's or group's number");

export const parseListenerPort = wholeNumber(1, 65535, "a port");

/** A bare number is seconds, and zero is the default. */
export const parseInterval: Parser<number | undefined> = (text, place) =>
  /^0+[smh]?$/.test(text.trim()) ? undefined : parseDuration(text.trim().replace(/^\d+$/, "$&s"), place);

/** The share of a lease after which it is renewed, clamped to leave time for retries. Zero means the default. */
export const parseThreshold: Parser<number | undefined> = (text, place) => {
  const share = Number(text);
  if (share >= 0 && share <= 1) return share === 0 ? undefined : Math.min(0.9, Math.max(0.1, share));
  throw invalid(place, `${quoted(text)} is not a fraction from 0 to 1.`, "Write one such as 0.5.");
};

const LEVELS = {
  trace: "debug",
  debug: "debug",
  notice: "info",
  info: "info",
  warn: "warn",
  warning: "warn",
  err: "error",
  error: "error",
} as const;

export const parseLogLevel: Parser<LogLevel> = (text, place) =>
  LEVELS[oneOf(Object.keys(LEVELS) as (keyof typeof LEVELS)[])(text, place)];

/** Parses a resource request or limit. As in vault-k8s, zero or an empty value leaves it unset. */
export const bound =
  (parser: Parser<string>): Parser<string> =>
  (text, place) =>
    amountOf(text.trim()) === 0 ? "" : parser(text, place);

export const parsePerms: Parser<number | undefined> = (text, place) =>
  /^0+$/.test(text.trim()) ? undefined : parseMode(text, place);

/** Both the kubelet and Vault Agent resolve a relative path against `/`. */
export const parseFolder: Parser<string> = (text, place) => {
  // Every file's path is joined to the pod's folder.
  if (text.trim().length > POD_LIMITS.pathLength.most) throw new MimirError(overLimit("pathLength", place));
  return parseAbsolutePath(text.trim().replace(/^(?=[^/])/, "/"), place);
};

export const parseAgentFile: Parser<string> = (text, place) =>
  inVarRun(parseFolder(posix.normalize(text.trim()), place));

export const parseServerName = matching(
  /^[\w.:*-]{1,253}$/,
  "a host's name",
  "Give a name that the store's certificate has.",
);

/** Gives the proxy's origin, for the allow list. The error does not quote the text, which may hold a password. */
export const parseProxy: Parser<string> = (text, place) => {
  const address = text.includes("://") ? text.trim() : `http://${text.trim()}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address).origin;
  throw invalid(place, "It is not a proxy's address.", "Write it as http://HOST:PORT.");
};

export const parseTokenLending: Parser<ApiProxySettings["lendToken"]> = (text, place) => {
  if (text === "force") return "always";
  return parseBoolean(text, place) ? "if-absent" : "never";
};

export const parseCommand: Parser<string> = (text, place) => {
  if (!text.includes("\0") && Buffer.byteLength(text) <= 64 * 1024) return text;
  throw invalid(place, "It is over 64 KiB long, or holds a NUL.", "Render the script to a file, and run that.");
};
