import { quoted } from "../../base/words.ts";
import { syntaxFailure } from "../failure.ts";
import { ESCAPE_LETTERS, ESCAPED_BYTES } from "../format/quote.ts";
import type { Invalid, Literal } from "../tree.ts";
import { mapRunes } from "../values/builder.ts";
import { codeOf, isAscii, isCodePoint, runeAt, runeOf, toText } from "../values/bytes.ts";
import { fitsInt64, fitsUint64, readFloat, readInteger } from "../values/numbers.ts";
import { Complex } from "../values/value.ts";
import type { Token } from "./lexer.ts";

const ESCAPE = /\\(?:x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[0-3][0-7]{2}|.)/gs;

export function readString({ text, at }: Token): string {
  const body = text.slice(1, -1);
  if (text[0] === "`") return body.replaceAll("\r", "");
  const valid = isAscii(body) ? body : mapRunes(body, (rune) => runeOf(codeOf(rune)));
  if (!valid.includes("\\")) return valid;
  return valid.replace(ESCAPE, (sequence, offset) => readEscape(sequence, text.charAt(0), at + 1 + offset));
}

function readEscape(sequence: string, mark: string, at: number): string {
  const letter = sequence.charAt(1);
  if (sequence.length === 2) {
    const byte = letter === mark ? mark : ESCAPED_BYTES[ESCAPE_LETTERS.indexOf(letter)];
    if (byte) return byte;
  } else {
    if (letter <= "3") return String.fromCharCode(Number.parseInt(sequence.slice(1), 8));
    const code = Number.parseInt(sequence.slice(2), 16);
    if (letter === "x") return String.fromCharCode(code);
    if (isCodePoint(code)) return runeOf(code);
  }
  throw syntaxFailure(at, "This escape is not one of Go's.", "Double the backslash, or put the string in backticks.");
}

export function readCharacter(token: Token): bigint {
  const bytes = readString(token);
  const body = token.text.slice(1, -1);
  const one = body[0] === "\\" ? body.match(ESCAPE)?.[0] : runeAt(body, 0);
  if (body && one === body) return BigInt(bytes.length === 1 ? bytes.charCodeAt(0) : codeOf(bytes));
  throw syntaxFailure(token.at, "Single quotes hold one character.", 'Put a string in double quotes (").');
}

export function readNumber({ text, at }: Token): Literal | Invalid {
  const integer = readInteger(text);
  // Go takes any number with one of these letters for a float, unless it starts with 0x.
  const looksLikeFloat = /[.eEpP]/.test(text) && !/^0x[^p]*$/i.test(text);
  if (integer !== undefined && (fitsInt64(integer) || (fitsUint64(integer) && text[0] !== "+"))) {
    if (looksLikeFloat) return { kind: "literal", value: Number(integer) };
    if (fitsInt64(integer)) return { kind: "literal", value: integer };
    return { kind: "invalid", reason: `${text} is too large for an int.`, remedy: "Put it in double quotes." };
  }
  const float = looksLikeFloat ? readFinite(text) : undefined;
  const value = text.endsWith("i") ? readComplex(text.slice(0, -1)) : float;
  if (value !== undefined) return { kind: "literal", value };
  throw syntaxFailure(at, `${quoted(toText(text))} is not a number that Go can read.`, "Put text in double quotes.");
}

function readFinite(text: string): number | undefined {
  const value = readFloat(text);
  return Number.isFinite(value) ? value : undefined;
}

function readComplex(text: string): Complex | undefined {
  const split = text.search(/(?<=[^eEpP])[+-]/);
  const real = split < 0 ? 0 : readFinite(text.slice(0, split));
  const imaginary = readFinite(text.slice(Math.max(split, 0)));
  return real === undefined || imaginary === undefined ? undefined : new Complex(real, imaginary);
}
