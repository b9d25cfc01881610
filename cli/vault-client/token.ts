import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { MimirError, systemCode } from "../../base/errors.ts";
import { parseJson } from "../../base/json.ts";
import { toUtf8 } from "../../base/text.ts";
import { invalid } from "../../base/values.ts";
import type { Variable, VaultVariables } from "./variables.ts";

/**
 * The user's token and the name of where it was found: a variable, or else where `vault login` or `bao login` left it.
 * Its value is empty if there is none. `address` is the store as a token helper knows it.
 */
export function findToken(variables: VaultVariables, address: string): Variable {
  const own = variables.env.MIMIR_TOKEN?.trim();
  const token = own ? { name: "MIMIR_TOKEN", value: own } : (variables.get("TOKEN") ?? storedToken(variables, address));
  if (/^[!-~]*$/.test(token.value)) return token;
  throw missingToken(token.name, "It has characters that no token has.");
}

export function missingToken(place: string, reason: string): MimirError {
  const remedy = "Log in with vault or bao, set MIMIR_TOKEN, or use --secrets FILE in place of a store.";
  return new MimirError({ code: "MIMIR_TOKEN_MISSING", place, reason, remedy });
}

function storedToken(variables: VaultVariables, address: string): Variable {
  const helper = configFiles(variables).map(helperIn).find(Boolean);
  if (helper) return { name: helper, value: askHelper(helper, address, variables.env) };
  const file = variables.get("TOKEN_PATH")?.value ?? join(homedir(), ".vault-token");
  return { name: file, value: readIfThere(file).trim() };
}

/** A store that only BAO_ADDR names is unknown to the `vault` command, so its token helper is not asked. */
function configFiles(variables: VaultVariables): string[] {
  const named = variables.get("CONFIG_PATH")?.value;
  if (named) return [named.replace(/^~(?=\/)/, homedir)];
  const { prefixes, env } = variables;
  const commands = env.BAO_ADDR && !env.VAULT_ADDR ? ["BAO"] : prefixes;
  return commands.map((prefix) => join(homedir(), `.${prefix.toLowerCase()}`));
}

const STRING_OR_COMMENT = /("(?:[^"\\\n]|\\.)*")|(?:#|\/\/).*|\/\*[\s\S]*?\*\//g;

/** The file is HCL or JSON, and `token_helper` is the only setting that it may have. */
function helperIn(file: string): string | undefined {
  const text = readIfThere(file).replace(STRING_OR_COMMENT, "$1");
  if (!text.includes("token_helper")) return undefined;
  const path = parseJson(/\btoken_helper"?\s*[=:]\s*("(?:[^"\\\n]|\\.)*")/.exec(text)?.[1] ?? "");
  if (typeof path === "string") return path && resolve(path);
  throw invalid(file, "Its token_helper cannot be read.", 'Write it as token_helper = "/PATH/TO/PROGRAM".');
}

/** Through a shell, as the commands run it, so that a script needs no #! line. What it says on failure is not shown. */
function askHelper(helper: string, address: string, env: NodeJS.ProcessEnv): string {
  const { status, signal, stdout, error } = spawnSync("/bin/sh", ["-c", '"$0" get', helper], {
    env: { ...env, VAULT_ADDR: address, BAO_ADDR: address },
    stdio: ["ignore", "pipe", "ignore"],
    encoding: "utf8",
  });
  if (status === 0) return stdout.trim();
  const ending = status === 127 ? "no such program" : (systemCode(error) ?? signal ?? `exit code ${status}`);
  const remedy = "Run it with the argument get to see why, or set MIMIR_TOKEN.";
  throw new MimirError({
    code: "MIMIR_TOKEN_MISSING",
    place: helper,
    reason: `The token helper failed (${ending}).`,
    remedy,
  });
}

function readIfThere(file: string): string {
  try {
    return toUtf8(readFileSync(file), file).toString();
  } catch (error) {
    if (error instanceof MimirError) throw error;
    // Other tools keep a folder at ~/.vault.
    if (["ENOENT", "ENOTDIR", "EISDIR"].includes(systemCode(error) ?? "")) return "";
    const reason = `It cannot be read (${systemCode(error)}).`;
    throw new MimirError({ code: "MIMIR_FILE_READ", place: file, reason, remedy: "Check its owner and its mode." });
  }
}
