import { readFileSync } from "node:fs";
import { MimirError, systemCode } from "../base/errors.ts";
import { toUtf8 } from "../base/text.ts";

/** The content of a file that holds a credential, without the white space around it. `what` starts a sentence. */
export function readCredential(path: string, what: string): string {
  let problem = "it is empty";
  try {
    const text = toUtf8(readFileSync(path), path).toString().trim();
    if (text !== "") return text;
  } catch (error) {
    problem = systemCode(error) ?? "unknown cause";
  }
  // A variable that should name a file may have been given the file's content.
  const place = /^\/[^\n]{1,256}$/.test(path) ? path : "the file's path";
  const remedy =
    "Check that its volume is mounted in the agent, has a file of this name, and is open to the agent's user.";
  throw new MimirError({ code: "MIMIR_FILE_READ", place, reason: `${what} cannot be read (${problem}).`, remedy });
}

/** Undefined if the file is missing, unreadable or empty. */
export function credentialIfAny(path: string): string | undefined {
  try {
    return readCredential(path, "It");
  } catch {
    return undefined;
  }
}
