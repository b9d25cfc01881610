import { BadCall } from "../../../failure.ts";

/** For arguments that are short in all real use, and that would be slow to work on if they were long. */
export function short(text: string, most: number, what: string): string {
  if (text.length > most) throw new BadCall(`is given ${what} of more than ${most} bytes`);
  return text;
}
