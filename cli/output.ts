import { printable } from "../base/printable.ts";
import { writeOutput } from "../base/standard-output.ts";

// All that a command says goes through this file, so that no name from a manifest, a store or a cluster is shown raw.

/** A result, on standard output. */
export const print = (text: string): void => printExactly(`${printable(text)}\n`);

export const printJson = (value: unknown): void => print(JSON.stringify(value, null, 2));

/** Anything but a result, on standard error. */
export const printNote = (text: string): void => console.error(printable(text));

/** For a result that is data: a rendered template, or text that the caller has escaped as its format requires. */
export const printExactly = writeOutput;
