import { type ErrorCode, MimirError } from "../base/errors.ts";

/** An error as the engine's health gives it: already worded, and already logged. */
export class ReportedError extends MimirError {
  constructor({ code, message }: { code: string; message: string }) {
    super({ code: code as ErrorCode, place: "", reason: "", remedy: "" });
    this.message = message;
  }
}
