import { unlinkSync } from "node:fs";
import { asMimirError, type MimirError, systemCode } from "../../../base/errors.ts";
import { objectAt, stringAt } from "../../../base/json.ts";
import { logError } from "../../../base/log.ts";
import { quoted } from "../../../base/words.ts";
import { credentialIfAny, readCredential } from "../../credential-file.ts";
import { failedWith, SourceError } from "../../source-error.ts";
import { type Grant, hasCause, requestToken } from "../index.ts";
import type { LoginAttempt, Refusal } from "../login-errors.ts";
import type { MethodContext, OpenedMethod } from "./context.ts";

export interface AppRoleSettings {
  roleIdFile: string;
  secretIdFile?: string;
  wrappingPath?: string;
  removeSecretIdFile: boolean;
}

/** What outlasts the files. Agents of later releases read it, so these names never change. */
interface Remembered {
  roleId?: string;
  secretId?: string;
  /** The wrapping token that gave `secretId`. It works once, and may stay in its file. */
  spentToken?: string;
}

const INVALID_ID = "the role ID or the secret ID is wrong, has expired or is used up.";

// By default, five logins with an invalid secret ID lock its role out for 15 minutes: for every pod, and for valid secret
// IDs too. The store forgets the failures after 15 minutes without one. A second try allows for a standby that is behind.
const TRIES_OF_INVALID_ID = 2;
const LOCKOUT_PAUSE = 16 * 60_000;

// OpenBao's internal/builtin/credential/approle/path_login.go. Older Vaults name the ID that is wrong.
// biome-ignore format: one refusal to a line
const REFUSALS: Refusal[] = [
  [/^invalid (role|secret)[ _]/i, INVALID_ID, "Give the pod a new secret ID, and check the role's secret_id_ttl and secret_id_num_uses: the agent logs in again whenever its token ends."],
  [/^missing secret_id/, "the role needs a secret ID.", "Name its file in secret_id_file_path."],
  [/^source address/, "the role or the secret ID is bound to other addresses.", "Check secret_id_bound_cidrs, and the secret ID's cidr_list."],
];

export class AppRole implements OpenedMethod {
  readonly #settings: AppRoleSettings;
  readonly #context: MethodContext;
  #remembered: Remembered;
  /** The last IDs that the store called invalid, and how often it has. */
  #refused?: { ids: string; count: number; at: number; error: MimirError };

  constructor(settings: AppRoleSettings, context: MethodContext) {
    this.#settings = settings;
    this.#context = context;
    this.#remembered = context.memory.load() ?? {};
  }

  credentialFiles(): string[] {
    return [this.#settings.roleIdFile, this.#settings.secretIdFile ?? []].flat();
  }

  async logIn(timeout: number): Promise<Grant> {
    const { roleIdFile, secretIdFile } = this.#settings;
    const roleId = credentialIfAny(roleIdFile) ?? this.#remembered.roleId ?? readCredential(roleIdFile, "The role ID");
    // Saved before anything is unwrapped or removed, so that a volume that cannot be written costs no secret ID.
    this.#remember({ roleId });
    const fields = { role_id: roleId, secret_id: secretIdFile && (await this.#secretId(secretIdFile, timeout)) };
    return this.#logInAvoidingLockout(fields, timeout);
  }

  async #logInAvoidingLockout(fields: LoginAttempt["fields"], timeout: number): Promise<Grant> {
    const { client, auth, clock } = this.#context;
    const ids = JSON.stringify(fields);
    const last =
      this.#refused?.ids === ids && clock.now() < this.#refused.at + LOCKOUT_PAUSE ? this.#refused : undefined;
    if (last && last.count >= TRIES_OF_INVALID_ID) throw last.error;
    try {
      return await requestToken(client, { auth, fields, method: { type: "approle", refusals: REFUSALS } }, timeout);
    } catch (error) {
      if (failedWith(error, "rejected") && error.message.includes(INVALID_ID))
        this.#refused = { ids, count: (last?.count ?? 0) + 1, at: clock.now(), error };
      throw error;
    }
  }

  /** A new secret ID in the file takes the place of the one that is remembered. */
  async #secretId(file: string, timeout: number): Promise<string> {
    const { secretId: known, spentToken } = this.#remembered;
    const given = known ? credentialIfAny(file) : readCredential(file, "The secret ID");
    if (known && (given === undefined || given === spentToken)) return known;
    const { wrappingPath, removeSecretIdFile } = this.#settings;
    try {
      const text = given as string;
      const secretId = wrappingPath ? await this.#unwrap(text, wrappingPath, timeout) : text;
      this.#remember({ secretId, spentToken: wrappingPath && text });
      if (removeSecretIdFile) this.#remove(file);
      return secretId;
    } catch (error) {
      // As when the replicas share a Secret, and another has unwrapped its new token.
      if (!known || !failedWith(error, "rejected")) throw error;
      logError(this.#context.log, asMimirError(error, file), "warn");
      return known;
    }
  }

  /** The token's origin is checked first: whoever has unwrapped the secret ID could have wrapped it again. */
  async #unwrap(token: string, wrappingPath: string, timeout: number): Promise<string> {
    const { client } = this.#context;
    const call = { token, timeout };
    try {
      if (!/^[!-~]+$/.test(token)) throw this.#unusable(SPENT);
      const origin = stringAt(objectAt(await client.read("sys/wrapping/lookup", call), "data"), "creation_path");
      if (origin !== wrappingPath) {
        throw this.#unusable([
          `The wrapping token was made at ${quoted(origin ?? "")} and not at ${quoted(wrappingPath)}, so it is left unopened.`,
          "Correct secret_id_response_wrapping_path. If that is right, somebody may have intercepted the secret ID.",
        ]);
      }
      const secretId = stringAt(objectAt(await client.write("sys/wrapping/unwrap", {}, call), "data"), "secret_id");
      if (secretId) return secretId;
      throw this.#unusable(["The wrapping token held no secret_id.", "Wrap a request for the role's secret ID."]);
    } catch (error) {
      throw hasCause(error, "rejected", "denied", "absent") ? this.#unusable(SPENT) : error;
    }
  }

  #unusable([reason, remedy]: readonly [string, string]): SourceError {
    const fault = { code: "MIMIR_LOGIN_REFUSED", place: this.#settings.secretIdFile ?? "", reason, remedy } as const;
    return new SourceError("rejected", fault, { concernsLogin: true });
  }

  #remember(change: Remembered): void {
    this.#remembered = { ...this.#remembered, ...change };
    this.#context.memory.save(this.#remembered);
  }

  /** Removal is Vault Agent's default, and a Secret's volume is read-only. So that it fails there is no fault. */
  #remove(file: string): void {
    try {
      unlinkSync(file);
    } catch (error) {
      const cause = systemCode(error);
      this.#context.log[cause === "EROFS" ? "debug" : "warn"](
        { file, cause },
        "the secret ID's file cannot be removed",
      );
    }
  }
}

const SPENT = [
  "The store does not know this wrapping token: it has expired, was unwrapped already, or is no wrapping token.",
  "Give each pod a new one. If nothing of yours unwrapped it, somebody may have intercepted the secret ID.",
] as const;
