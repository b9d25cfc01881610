// The build makes this file a bundle of its own, which a pod that logs in as its service account never loads.
import { mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { replaceFile, writingTo } from "../engine/files/write-file.ts";
import type { LoginMethod } from "../plan/login-method.ts";
import type { Plan } from "../plan/plan.ts";
import { credentialIfAny } from "../sources/credential-file.ts";
import type { AuthMethod } from "../sources/vault/auth-method.ts";
import type { VaultClient } from "../sources/vault/index.ts";
import type { MethodContext } from "../sources/vault/methods/context.ts";
import { openMethod } from "../sources/vault/methods/open-method.ts";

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
  const memory = memoryIn(stateFolder);
  const method = await openMethod(settings, { ...agent, store, auth, allowMetadata, memory, env: process.env });
  const holdsCredential = (path: string): boolean => {
    const identity = identityOf(path);
    return identity !== undefined && method.credentialFiles().map(identityOf).includes(identity);
  };
  return { method, holdsCredential };
}

/** A file apart from the engine's state, which is saved later: a secret ID that is lost cannot be unwrapped again. */
function memoryIn(folder: string): MethodContext["memory"] {
  const path = join(folder, "login.json");
  return {
    load: () => credentialIfAny(path),
    save: (text) =>
      writingTo(path, () => {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
        replaceFile(path, { bytes: Buffer.from(text), mode: 0o600 });
      }),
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
