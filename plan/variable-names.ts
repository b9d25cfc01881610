import { parseStorePath } from "../base/paths.ts";
import type { SecretSpec } from "./plan.ts";

// Non-ASCII characters are replaced before upper-casing, which would turn "ß" into two letters.
const normalised = (text: string): string => text.replace(/[^A-Za-z0-9]/gu, "_").toUpperCase();

export function prefixOf(secret: SecretSpec): string {
  return normalised(secret.prefix ?? parseStorePath(secret.path, "secrets").path);
}

export function variableName(prefix: string, key: string): string {
  return prefix === "" ? normalised(key) : `${prefix}_${normalised(key)}`;
}

// Variables that bash, dash or busybox sh makes read-only or recomputes, so a secret in one would not reach the app.
const SHELL_OWNED =
  /^(_|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|LINENO|OPTIND|SHLVL|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS|EPOCH(SECONDS|REALTIME)|BASH(PID|_.*))$/;

export const isShellName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name) && !SHELL_OWNED.test(name);
