import { fitsInt64, fitsUint64, readFloat, readInteger } from "../values/numbers.ts";
import { SizedInt } from "../values/value.ts";

type Plain = null | boolean | bigint | number | string | SizedInt;

const WORDS: [RegExp, Plain][] = [
  [/^(?:[yY]|[yY]es|YES|[tT]rue|TRUE|[oO]n|ON)$/, true],
  [/^(?:[nN]o?|NO|[fF]alse|FALSE|[oO]ff|OFF)$/, false],
  [/^(?:~|[nN]ull|NULL|)$/, null],
  [/^\.(?:nan|NaN|NAN)$/, Number.NaN],
  [/^\+?\.(?:[iI]nf|INF)$/, Infinity],
  [/^-\.(?:[iI]nf|INF)$/, -Infinity],
];

/** The value of an unquoted scalar in go-yaml 2, Vault Agent's YAML library, which departs from YAML 1.1. */
export function resolvePlain(text: string): Plain {
  const word = WORDS.find(([pattern]) => pattern.test(text));
  if (word) return word[1];
  if (text[0] === ".") return readFloat(text) ?? text;
  if (!/^[\d+-]/.test(text)) return text;
  const digits = text.replaceAll("_", "");
  const integer = readInteger(digits);
  if (integer !== undefined && fitsInt64(integer)) return integer;
  if (integer !== undefined && fitsUint64(integer) && text[0] !== "+") return new SizedInt("uint64", integer);
  return (/^[\d.e+-]+$/i.test(digits) ? readFloat(digits) : undefined) ?? text;
}

const BASE_60 = /^[+-]?\d[\d_]*(?::[0-5]?\d)+(?:\.[\d_]*)?$/;
const CLOCK = String.raw`(?:[01]?\d|2[0-3]):[0-5]?\d:[0-5]?\d(?:[.,]\d+)?`;
const TIMESTAMP = new RegExp(String.raw`^(\d{4})-(\d\d?)-(\d\d?)(?:[Tt]${CLOCK}(?:Z|[+-]\d\d:\d\d)| +${CLOCK})?$`);

function isTimestamp(text: string): boolean {
  const [year, month = 0, day] = TIMESTAMP.exec(text)?.slice(1).map(Number) ?? [];
  return year !== undefined && new Date(Date.UTC(year, month - 1, day)).getUTCMonth() === month - 1;
}

/** Whether a string would be read back as something else, were it not quoted. */
export function looksLikeAnotherType(text: string): boolean {
  return typeof resolvePlain(text) !== "string" || BASE_60.test(text) || isTimestamp(text);
}
