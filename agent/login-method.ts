// The build makes this file a bundle of its own, which a pod that logs in as its service account never loads.
import { statSync } from "node:fs";
import { join } from "node:path";
import type { Clock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import type { LoginMethod } from "../plan/login-method.ts";
import type { Plan } from "../plan/plan.ts";
import type { AuthMethod } from "../sources/vault/auth-method.ts";
import type { VaultClient } from "../sources/vault/index.ts";
import type { MethodContext } from "../sources/vault/methods/context.ts";
import { openMethod } from "../sources/vault/methods/open-method.ts";
import { readSealed, writeSealed } from "./sealed-file.ts";

const FORMAT = { version: 1, field: "login" };

interface Agent {
  plan: Plan;
  client: VaultClient;
  stateFolder: string;
  clock: Clock;
  log: Log;
}

export interface PodLogin {
  method: AuthMethod;
  /** Whether the file is one that the login reads its credentials from, by whatever link or mount it is reached. */
  holdsCredential(path: string): boolean;
}

export async function openLogin(settings: LoginMethod, { plan, stateFolder, ...agent }: Agent): Promise<PodLogin> {
  const { store, auth, allowMetadata = false } = plan;
  const memory = memoryIn(stateFolder, agent.log);
  const method = await openMethod(settings, { ...agent, store, auth, allowMetadata, memory, env: process.env });
  const holdsCredential = (path: string): boolean => {
    const identity = identityOf(path);
    return identity !== undefined && method.credentialFiles().map(identityOf).includes(identity);
  };
  return { method, holdsCredential };
}

/** A file apart from the engine's state, which is saved later: a secret ID that is lost cannot be unwrapped again. */
function memoryIn(folder: string, log: Log): MethodContext["memory"] {
  const path = join(folder, "login.json");
  return {
    load() {
      const opened = readSealed<object>(path, FORMAT);
      if (!opened || "content" in opened) return opened?.content;
      const reason = `What was saved of the login ${opened.flaw}, so the next login has only its files to go by.`;
      const remedy = "If the secret ID's file was removed, or held a wrapping token, give the pod a new one.";
      logError(log, new MimirError({ code: "MIMIR_STATE_DAMAGED", place: path, reason, remedy }), "warn");
      return undefined;
    },
    save: (content) => writeSealed(path, FORMAT, content),
  };
}

function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}
