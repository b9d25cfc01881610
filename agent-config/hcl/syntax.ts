/** Every `at` is an offset in the file's text. */
export type Value =
  | { kind: "text"; at: number; text: string; heredoc?: Heredoc }
  | { kind: "number"; at: number; number: number }
  | { kind: "boolean"; at: number; boolean: boolean }
  | { kind: "list"; at: number; values: Value[] }
  | { kind: "object"; at: number; items: Item[] };

export interface Heredoc {
  /** How many characters of indentation were taken from each line. */
  indent: number;
}

/** `key = value`, or `key "label" { ... }`. A key may repeat. */
export interface Item {
  key: string;
  labels: string[];
  at: number;
  value: Value;
}

/** Its sentences never quote the text, which may hold a secret. */
export class SyntaxFlaw extends Error {
  readonly at: number;
  readonly remedy: string;

  constructor(at: number, reason: string, remedy: string) {
    super(reason);
    this.at = at;
    this.remedy = remedy;
  }
}
