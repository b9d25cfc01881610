import { Builder, mapRunes } from "../../values/builder.ts";
import { codeOf, fromText, runeOf, toText } from "../../values/bytes.ts";
import { lowerRune, titleRune, toLower, toUpper, upperRune } from "../../values/casing.ts";
import { isLetterOrDigit, isSpace, unicodeClass } from "../../values/unicode.ts";
import { define, type Library } from "../define.ts";

const isCapital = unicodeClass("\\p{Lu}\\p{Lt}");
const isSmall = unicodeClass("\\p{Ll}");

/** Changes the first character of each word. */
function atWordStarts(bytes: string, separates: (rune: string) => boolean, change: (rune: string) => string): string {
  let starts = true;
  return mapRunes(bytes, (rune) => {
    const changed = starts ? change(rune) : runeOf(codeOf(rune));
    starts = separates(rune);
    return changed;
  });
}

function separatesTitleWords(rune: string): boolean {
  return rune < "\x80" ? /\W/.test(rune) : !isLetterOrDigit(rune) && isSpace(rune);
}

function swapcase(bytes: string): string {
  let starts = true;
  return mapRunes(bytes, (rune) => {
    const raise = starts ? titleRune : upperRune;
    starts = isSpace(rune);
    if (isCapital(rune)) return lowerRune(rune);
    return isSmall(rune) ? raise(rune) : runeOf(codeOf(rune));
  });
}

function isConnector(rune: string): boolean {
  return rune === "-" || rune === "_" || isSpace(rune);
}

/** Drops one `-`, `_` or space before each word but the first, and capitalises each word. */
function camelcase(bytes: string): string {
  let held = "";
  let begun = false;
  const camel = mapRunes(bytes, (rune) => {
    const before = held;
    held = isConnector(rune) ? rune : "";
    if (held) return before;
    const first = !begun;
    begun = true;
    return (first ? before : "") + (first || before ? upperRune(rune) : runeOf(codeOf(rune)));
  });
  // Sprig repeats the last character of a string of nothing but connectors.
  return camel + held + (begun ? "" : held);
}

type Kind = "connector" | "punctuation" | "capitals" | "small" | "number" | "other";

let wordPattern: RegExp | undefined;

function* wordsOf(bytes: string): Generator<{ kind: Kind; text: string }> {
  const letter = String.raw`(?![\u3400-\u4d85\u4e00-\u9fcc\u{20000}-\u{2b81d}])\p{L}`;
  const small = String.raw`(?:(?!\p{Lu})${letter})`;
  const connector = String.raw`[-_\p{White_Space}]`;
  wordPattern ??= new RegExp(
    String.raw`(?<connector>${connector}+)|(?<punctuation>\p{P}+)|(?<capitals>\p{Lu}${small}+|\p{Lu}+(?!${small}))|` +
      String.raw`(?<small>${small}+)|(?<number>\p{N}+)|(?<other>(?:(?!${connector}|${letter})[^\p{N}\p{P}])+)`,
    "gu",
  );
  for (const { 0: text, groups = {} } of toText(bytes).matchAll(wordPattern)) {
    yield { kind: Object.keys(groups).find((kind) => groups[kind] !== undefined) as Kind, text };
  }
}

function isMark(kind: Kind | undefined): boolean {
  return kind === undefined || kind === "connector" || kind === "punctuation";
}

/** Snake or kebab case. A number keeps the letters after it, as in `2xx`, or else joins the word before: `http2`. */
function separated(bytes: string, separator: string): string {
  const out = new Builder();
  const words = wordsOf(bytes);
  let previous: Kind | undefined;
  let inNumber = false;
  for (let word = words.next().value; word; ) {
    const next = words.next().value;
    const { kind, text } = word;
    const continues: boolean = inNumber && (kind === "small" || kind === "number");
    const joins = continues || (kind === "number" && next?.kind !== "small");
    if (!joins && !isMark(kind) && !isMark(previous)) out.add(separator);
    out.add(spell(kind, text, separator));
    inNumber = continues || kind === "number";
    [previous, word] = [kind, next];
  }
  return out.toString();
}

function spell(kind: Kind, text: string, separator: string): string {
  if (kind === "connector") return separator.repeat(text.length);
  return kind === "capitals" ? toLower(fromText(text)) : fromText(text);
}

export const casing: Library = {
  upper: define(["string"], toUpper),
  lower: define(["string"], toLower),
  title: define(["string"], (bytes) => atWordStarts(bytes, separatesTitleWords, titleRune)),
  untitle: define(["string"], (bytes) => atWordStarts(bytes, isSpace, lowerRune)),
  swapcase: define(["string"], swapcase),
  camelcase: define(["string"], camelcase),
  snakecase: define(["string"], (bytes) => separated(bytes, "_")),
  kebabcase: define(["string"], (bytes) => separated(bytes, "-")),
};
