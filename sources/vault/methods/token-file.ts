import { numberAt, objectAt } from "../../../base/json.ts";
import { credentialIfAny, readCredential } from "../../credential-file.ts";
import { deadLogin, failedWith } from "../../source-error.ts";
import { type Call, type Grant, isAlive, showsEnded } from "../index.ts";
import type { MethodContext, OpenedMethod } from "./context.ts";

// The kubelet takes about a minute to bring a Secret's change into its volume.
const CHECK_INTERVAL = 5000;

/** A token that something else issues and replaces. */
export function tokenFileMethod({ file }: { file: string }, context: MethodContext): OpenedMethod {
  let last: string | undefined;
  // A file that is being rewritten may be empty or missing for a moment.
  const read = (): string | undefined => credentialIfAny(file) ?? last;
  return {
    credentialFiles: () => [file],
    borrowed: {
      checkInterval: CHECK_INTERVAL,
      isReplaced(current) {
        last = current;
        return read() !== current;
      },
    },
    async logIn(timeout) {
      const token = read() ?? readCredential(file, "The token");
      const grant = /^[!-~]+$/.test(token) && (await lookUp({ token, timeout }, context));
      if (grant) return grant;
      throw deadLogin("rejected", {
        place: file,
        reason: "The store does not accept the token in this file: it has ended, or is for another store or namespace.",
        remedy: "Put a new token in the file. The agent takes it up by itself.",
      });
    },
  };
}

/** Undefined for a token that is dead. */
async function lookUp(call: Call, { client, clock }: MethodContext): Promise<Grant | undefined> {
  try {
    const reply = await client.manageGrant({ operation: "token", path: "auth/token/lookup-self" }, call);
    if (showsEnded(reply, clock)) return undefined;
    const data = objectAt(reply.body, "data");
    const milliseconds = (key: string): number => (numberAt(data, key) ?? 0) * 1000;
    if (!data?.get("expire_time") && !milliseconds("ttl")) return { token: call.token, length: 0, renewable: false };
    // `ttl` is rounded down, and a token with less than a second left still works.
    const left = Math.max(1000, milliseconds("ttl"));
    const length = Math.max(left, milliseconds("period") || milliseconds("creation_ttl"));
    return { token: call.token, length, left, renewable: data?.get("renewable") === true };
  } catch (error) {
    if (!failedWith(error, "denied", "revoked")) throw error;
    // A token without the default policy may not look itself up, or renew itself. It is used for as long as it works.
    return (await isAlive(client, call, clock)) ? { token: call.token, length: 0, renewable: false } : undefined;
  }
}
