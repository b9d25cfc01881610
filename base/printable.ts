// Control characters can command a terminal or forge a line of a log. Invisible ones can reorder or hide what is shown.
// It is text, not a literal, since building Unicode classes takes time and most processes meet only ASCII.
const UNPRINTABLE = String.raw`(?!\n)[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]`;
let unprintable: RegExp | undefined;

function replaceUnprintable(text: string, replacement: (character: string) => string): string {
  if (!/[^ -~\n]/.test(text)) return text;
  unprintable ??= new RegExp(UNPRINTABLE, "gu");
  return text.replace(unprintable, replacement);
}

const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, "0");

const asUtf16 = (character: string): string => character.replace(/./gs, (unit) => `\\u${hex(unit.charCodeAt(0), 4)}`);

/**
 * Text that is safe for a terminal or a log: each control or invisible character but the line end is written as `\u202e`.
 * That is JSON's own escape, so JSON text keeps its meaning.
 */
export const printable = (text: string): string => replaceUnprintable(text, asUtf16);

/** The same, for text that must stay on one line, such as a name in a table or a sentence. */
export const printableLine = (text: string): string => printable(text).replaceAll("\n", "\\n");

/** The same for YAML and HCL, in which a tab may be layout, and a character beyond U+FFFF has an escape of its own. */
export const printableSource = (text: string): string =>
  replaceUnprintable(text, (character) => {
    if (character.length > 1) return `\\U${hex(character.codePointAt(0) as number, 8)}`;
    return character === "\t" ? character : asUtf16(character);
  });
