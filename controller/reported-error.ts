import { type ErrorCode, MimirError } from "../base/errors.ts";

/** Rethrows an error from a file's health. The engine has logged it already, so it is not logged again. */
export class ReportedError extends MimirError {
  constructor({ code, message }: { code: ErrorCode; message: string }) {
    super({ code, place: "", reason: "", remedy: "" });
    this.message = message;
  }
}
