/** Stands in a word for a part that only running the script would tell. */
export const COMPUTED = "$";

// With up to two more levels of parentheses, and no substitution.
const ARITHMETIC = /\$\(\((?:[^()`]|(?<!\$)\((?:[^()`]|(?<!\$)\([^()`]*\))*\))*\)\)/;
// In turn: an escape, the start of a substitution, a variable in braces, or plain text.
const ANYWHERE = /\\.|\$\(|\$\{[^{}(`]*\}|[^\s\\$`"'#;&|()<>]+/;
// A string, a here-document's start, a redirection, the () of a function, or the end of a case.
const UNQUOTED = /'[^']*'|<<-?[ \t]*["'\\]?\w[\w.-]*["']?|&?[<>]+[&|]?|\([ \t]*\)|;;/;
const ESCAPED_STRING = /\$'(?:[^\\']|\\.)*'/;
const IN_QUOTES = new RegExp(`${ARITHMETIC.source}|${ANYWHERE.source}|.`, "sy");
const OUT_OF_QUOTES = new RegExp(`${ESCAPED_STRING.source}|${UNQUOTED.source}|${IN_QUOTES.source}`, "sy");

const BEFORE_PROGRAM = /^(if|then|elif|else|fi|while|until|do|done|esac|[!{}])$|^\w+=/;

/** The script itself, or a `$(...)` or a pair of backquotes in it. */
interface Level {
  closer?: string;
  words: string[];
  word?: string;
  quoted?: boolean;
  redirected?: boolean;
  inCasePattern?: boolean;
  subshells: number;
}

/** Splits a shell script into its simple commands, in one pass. It is used only for warnings, so it refuses nothing. */
export class ShellScript {
  /** The words of each, from the program on, without quotes and redirections. */
  readonly commands: string[][] = [];
  readonly functions = new Set<string>();
  readonly #text: string;
  readonly #outer: Level[] = [];
  #level: Level = { words: [], subshells: 0 };
  #hereDocuments: { delimiter: string; expands: boolean }[] = [];
  #at = 0;

  constructor(text: string) {
    this.#text = text;
    while (this.#at < text.length) {
      const pattern = this.#level.quoted ? IN_QUOTES : OUT_OF_QUOTES;
      pattern.lastIndex = this.#at;
      const [token] = pattern.exec(text) as RegExpExecArray;
      this.#at += token.length;
      this.#take(token);
    }
    this.#endCommand();
    // Something is left open, so the script was not read as the shell would read it.
    if (this.#outer.length > 0 || this.#level.quoted) this.commands.push([COMPUTED]);
  }

  #take(token: string): void {
    const level = this.#level;
    if (token === level.closer && !level.quoted && !level.inCasePattern && level.subshells === 0) {
      this.#endCommand();
      this.#level = this.#outer.pop() as Level;
    } else if (token === "$(" || token === "`") {
      this.#append(COMPUTED);
      this.#outer.push(level);
      this.#level = { closer: token === "`" ? "`" : ")", words: [], subshells: 0 };
    } else if (token === '"') {
      this.#append("");
      level.quoted = !level.quoted;
    } else if (token[0] === "\\") {
      if (token !== "\\\n") this.#append(token.slice(1));
    } else if (level.quoted) this.#append(token);
    else this.#takeUnquoted(token);
  }

  #takeUnquoted(token: string): void {
    const level = this.#level;
    if (token[0] === "'") this.#append(token.slice(1, -1));
    else if (token === "#" && level.word === undefined) this.#at = this.#lineEnd();
    else if (/^&?[<>]/.test(token)) this.#redirect(token);
    else if (/^[;&|()\n]/.test(token)) this.#separate(token);
    else if (/^\s/.test(token)) this.#endWord();
    else this.#append(token);
  }

  #redirect(token: string): void {
    // A number right before it is that of a file descriptor.
    if (/^\d+$/.test(this.#level.word ?? "")) this.#level.word = undefined;
    this.#endWord();
    const delimiter = /\w[\w.-]*/.exec(token)?.[0];
    if (delimiter) this.#hereDocuments.push({ delimiter, expands: !/["'\\]/.test(token) });
    else this.#level.redirected = true;
  }

  #separate(token: string): void {
    const level = this.#level;
    this.#endWord();
    // What follows `<(` is a command, and not the name of a file.
    level.redirected = false;
    if (level.words[0] === "[[" && level.words.at(-1) !== "]]") return;
    if (/^\(.*\)$/.test(token)) this.functions.add(level.words.pop() ?? "");
    this.#endCommand();
    if (level.inCasePattern) level.inCasePattern = token !== ")";
    else if (token === ";;") level.inCasePattern = true;
    else if (token === "(") level.subshells++;
    else if (token === ")") level.subshells--;
    if (token === "\n") this.#skipHereDocuments();
  }

  #skipHereDocuments(): void {
    for (const { delimiter, expands } of this.#hereDocuments.splice(0)) {
      for (let line = ""; line !== delimiter && this.#at < this.#text.length; ) {
        const end = this.#lineEnd();
        [line, this.#at] = [this.#text.slice(this.#at, end).trim(), end + 1];
        if (expands && /\$\(|`/.test(line)) this.commands.push([COMPUTED]);
      }
    }
  }

  #lineEnd(): number {
    const end = this.#text.indexOf("\n", this.#at);
    return end < 0 ? this.#text.length : end;
  }

  #append(text: string): void {
    this.#level.word = (this.#level.word ?? "") + text;
  }

  #endWord(): void {
    const level = this.#level;
    const { word, words, redirected, inCasePattern } = level;
    if (word === undefined) return;
    Object.assign(level, { word: undefined, redirected: false });
    if (inCasePattern) level.inCasePattern = word !== "esac";
    else if (words[0] === "case" && word === "in") Object.assign(level, { words: [], inCasePattern: true });
    else if (words[0] === "function") this.#define(word);
    else if (!redirected && (words.length > 0 || !BEFORE_PROGRAM.test(word))) words.push(word);
  }

  #define(name: string): void {
    this.functions.add(name);
    this.#level.words.length = 0;
  }

  #endCommand(): void {
    this.#endWord();
    const words = this.#level.words.splice(0);
    if (words.length > 0 && words[0] !== "for" && words[0] !== "in") this.commands.push(words);
  }
}
