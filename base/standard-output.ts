import { fstatSync, writeFileSync } from "node:fs";
import { MimirError, systemCode } from "./errors.ts";

let failed = false;
let stream: NodeJS.WriteStream | undefined;

/**
 * Writes to standard output. A failure is reported once and makes the exit code 1, but is not thrown, so that the
 * command's clean-up still runs.
 */
export function writeOutput(data: string | Uint8Array): void {
  if (failed) return;
  try {
    // For a file, Node's own stream takes a write that a full disk cut short for a success.
    if (fstatSync(1).isFile()) writeFileSync(1, data);
    else {
      stream ??= process.stdout.on("error", fail);
      stream.write(data);
    }
  } catch (error) {
    fail(error);
  }
}

function fail(error: unknown): void {
  if (failed) return;
  failed = true;
  const code = systemCode(error) ?? "no error code";
  // A reader such as `head` closes the pipe once it has enough. That is not a failure.
  if (code === "EPIPE") return;
  const [cause, remedy] = causeOf(code);
  const reason = `${cause} (${code}), so the output is not whole.`;
  console.error(new MimirError({ code: "MIMIR_FILE_WRITE", place: "standard output", reason, remedy }).message);
  process.on("exit", () => {
    process.exitCode ||= 1;
  });
}

function causeOf(code: string): [cause: string, remedy: string] {
  if (code === "ENOSPC" || code === "EDQUOT") return ["There is no space left", "Free some, or write elsewhere."];
  if (code === "EFBIG") return ["The file is as large as it may be", "Raise `ulimit -f`, or write elsewhere."];
  return ["It cannot be written", "Check where it is redirected to."];
}
