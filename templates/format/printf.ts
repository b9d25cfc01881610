import { Builder, joinAll } from "../values/builder.ts";
import { codeOf, runeAt, runeOf } from "../values/bytes.ts";
import { integerOf, isNil, typeName, type Value } from "../values/value.ts";
import { Printer, show } from "./print.ts";
import type { Directive } from "./scalars.ts";

// Go's own bound on a width, a precision or an argument's number.
const LARGEST_NUMBER = 1e6;
const FLAGS = /[#0+\- ]*/y;
const DIGITS = /\d*/y;

type Print = (out: Builder, directive: Directive, value: Value) => void;

const printPlainly: Print = (out, directive, value) => new Printer(out, directive).print(value);

/** Go's Sprintf, with the `%!` notes that it writes in place of errors. */
export function printf(format: string, values: readonly Value[], print = printPlainly): string {
  return new Formatter(format, values, print).run();
}

class Formatter {
  readonly #format: string;
  readonly #values: readonly Value[];
  readonly #print: Print;
  readonly #out = new Builder();
  readonly #lastBracket: number;
  #at = 0;
  #next = 0;
  #reordered = false;
  #badIndex = false;

  constructor(format: string, values: readonly Value[], print: Print) {
    this.#print = print;
    this.#format = format;
    this.#values = values;
    this.#lastBracket = format.lastIndexOf("]");
  }

  run(): string {
    const format = this.#format;
    for (let percent = format.indexOf("%"); percent >= 0; percent = format.indexOf("%", this.#at)) {
      this.#out.add(format.slice(this.#at, percent));
      this.#at = percent + 1;
      this.#write(this.#directive());
    }
    this.#out.add(format.slice(this.#at));
    if (!this.#reordered && this.#next < this.#values.length) {
      const describe = (value: Value) => (isNil(value) ? show(value) : `${typeName(value)}=${show(value)}`);
      this.#out.add(`%!(EXTRA ${joinAll(this.#values.slice(this.#next), ", ", describe)})`);
    }
    return this.#out.toString();
  }

  #write(directive: Directive): void {
    const { verb } = directive;
    if (verb === "") this.#out.add("%!(NOVERB)");
    else if (verb === "%") this.#out.add("%");
    else if (this.#badIndex) this.#out.add(`%!${verb}(BADINDEX)`);
    else if (this.#next >= this.#values.length) this.#out.add(`%!${verb}(MISSING)`);
    else this.#print(this.#out, directive, this.#values[this.#next++] as Value);
  }

  #directive(): Directive {
    const flags = this.#take(FLAGS);
    const directive: Directive = {
      verb: "",
      width: undefined,
      precision: undefined,
      left: flags.includes("-"),
      zero: flags.includes("0"),
      space: flags.includes(" "),
      sharp: flags.includes("#"),
      plus: flags.includes("+"),
    };
    this.#badIndex = false;
    let indexed = this.#width(directive);
    if (this.#at + 1 < this.#format.length && this.#skip(".")) {
      this.#badIndex ||= indexed;
      indexed = this.#precision(directive);
    }
    if (!indexed) this.#index();
    const rune = runeAt(this.#format, this.#at);
    this.#at += rune.length;
    directive.verb = rune < "\x80" ? rune : runeOf(codeOf(rune));
    const { sharp, plus } = directive;
    if ((rune !== "v" && rune !== "w") || !(sharp || plus)) return directive;
    return { ...directive, goSyntax: sharp, fieldNames: plus, sharp: false, plus: false };
  }

  /** Reads the width. Like `#precision`, returns true if it also read an `[n]` index that belongs to the verb. */
  #width(directive: Directive): boolean {
    const indexed = this.#index();
    if (!this.#skip("*")) {
      directive.width = this.#number();
      this.#badIndex ||= indexed && directive.width !== undefined;
      return indexed;
    }
    const width = this.#numberFromValue();
    if (width === undefined) this.#out.add("%!(BADWIDTH)");
    else Object.assign(directive, { width: Math.abs(width), left: directive.left || width < 0 });
    return false;
  }

  #precision(directive: Directive): boolean {
    const indexed = this.#index();
    if (!this.#skip("*")) {
      directive.precision = this.#number() ?? 0;
      return indexed;
    }
    const precision = this.#numberFromValue();
    if (precision === undefined || precision < 0) this.#out.add("%!(BADPREC)");
    else directive.precision = precision;
    return false;
  }

  /** Reads an explicit argument index, as in `%[2]d`. Returns whether there was a well-formed one. */
  #index(): boolean {
    if (!this.#skip("[")) return false;
    this.#reordered = true;
    const closed = this.#lastBracket >= this.#at && this.#at + 1 < this.#format.length;
    const digits = closed ? this.#format.slice(this.#at, this.#format.indexOf("]", this.#at)) : "";
    if (closed) this.#at += digits.length + 1;
    const wellFormed = /^\d+$/.test(digits) && !tooLarge(digits);
    if (wellFormed && Number(digits) >= 1 && Number(digits) <= this.#values.length) this.#next = Number(digits) - 1;
    else this.#badIndex = true;
    return wellFormed;
  }

  #number(): number | undefined {
    const digits = this.#take(DIGITS);
    if (!tooLarge(digits)) return digits ? Number(digits) : undefined;
    this.#at = this.#format.length;
    return undefined;
  }

  #numberFromValue(): number | undefined {
    if (this.#next >= this.#values.length) return undefined;
    const number = Number(integerOf(this.#values[this.#next++] as Value));
    return Math.abs(number) <= LARGEST_NUMBER ? number : undefined;
  }

  #skip(character: string): boolean {
    const found = this.#format[this.#at] === character;
    if (found) this.#at++;
    return found;
  }

  #take(pattern: RegExp): string {
    pattern.lastIndex = this.#at;
    const text = pattern.exec(this.#format)?.[0] ?? "";
    this.#at += text.length;
    return text;
  }
}

/** Go checks its bound before it takes in the last digit. */
function tooLarge(digits: string): boolean {
  return Number(digits.slice(0, -1)) > LARGEST_NUMBER;
}
