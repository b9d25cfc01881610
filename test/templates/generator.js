const words = (text) => text.split(" ");

export const DATA = {
  name: "web app",
  odd: "é\"'<&>\n世🔑",
  empty: "",
  port: 5432,
  ratio: 0.25,
  on: true,
  off: false,
  nothing: null,
  list: ["a", 2, true, null, ["x"], { k: "v" }],
  none: [],
  map: { b: 1, a: "x", Z: { deep: "y" }, é: null },
};

const LITERALS = {
  int: words(
    "0 1 2 3 -1 7 +4 255 0x1F 0o17 017 0b101 1_000 'a' '\\n' '世' '\\xff' -0 55296 1114112 9223372036854775807 -9223372036854775808",
  ),
  small: words("0 1 2 3"),
  float: words(
    "0.0 -0.0 1.0 .5 2.5 0.125 -3.75 1e3 1e6 1e21 1e-4 1e-5 99999.95 999999.5 123456789.0 0.1 5e-324 1.7976931348623157e308 0x1p-2 0x1.fp3 1_0.5 -0x1E",
  ),
  string: [
    ...words(
      '"" "a" "B" "abc" "é" "\\xff\\xc3" "\\u2028\\t\\x7f" "\\U0001F511" "\\101\\\\" "<a&\'b\\">" `r\\n` "}}" "%d" "\\x00`" "\\ufeff\\U000e0001"',
    ),
    '"a b+c"',
  ],
  bool: words("true false"),
  other: words("nil 1i 1.5-2i 18446744073709551615 . $"),
};
const FIELDS = {
  string: words("name odd empty map.a map.Z.deep port.String"),
  bool: words("on off"),
  int: words("port.Int64"),
  float: words("ratio.Float64"),
  collection: words("list map none map.Z"),
  other: words("port ratio nothing absent map.absent map.é absent.deeper name.x"),
};
const KINDS = words("int int float string string string bool collection other");
const TEXTS = ["x", " ", "\n", " \t\r\n", "é", "}", "{ ", "- ", " y "];

/** Random templates over Go's whole grammar. Values mostly have the type that is needed, and sometimes do not. */
export class Generator {
  #dice;
  #variables = [];
  #loops = 0;
  #templates = [];

  constructor(dice) {
    this.#dice = dice;
  }

  template() {
    const dice = this.#dice;
    this.#templates = [];
    const definitions = dice.upTo(2, (index) => {
      const definition = `${this.#action(`define "t${index}"`)}${this.#ownBody()}${this.#action("end")}`;
      this.#templates.push(`"t${index}"`);
      return definition;
    });
    const parts = [definitions.join(""), this.#ownBody(3)];
    return (dice.oneIn(2) ? parts : parts.reverse()).join("");
  }

  #ownBody(depth = 1) {
    this.#variables = [];
    return `{{ $d := (secret "api/d").Data }}${this.#body(depth)}${this.#statement(depth)}`;
  }

  #action(inside) {
    const dice = this.#dice;
    return `{{${dice.pick(["", " ", " ", "- ", "\n"])}${inside}${dice.pick(["", " ", " ", " -", "  -"])}}}`;
  }

  #body(depth) {
    return this.#scoped(() => this.#dice.upTo(2, () => this.#statement(depth)).join(""));
  }

  #scoped(make) {
    const { length } = this.#variables;
    const text = make();
    this.#variables.length = length;
    return text;
  }

  #statement(depth) {
    const dice = this.#dice;
    const simple = [
      () => dice.pick(TEXTS),
      () => this.#action(this.#pipeline(dice.pick(KINDS), 2)),
      () => this.#action(this.#printf(1)),
      () => this.#action(this.#binding(dice.pick(KINDS))),
      () => dice.pick(["{{/* c */}}", "{{- /* }} */ -}}", "{{.}}", "{{.k}}"].slice(0, dice.oneIn(4) ? 4 : 3)),
      () => (this.#loops > 0 ? this.#action(dice.pick(["break", "continue"])) : "z"),
      () =>
        this.#templates[0] ? this.#action(`template ${dice.pick(this.#templates)} ${this.#operand("string", 1)}`) : "",
    ];
    const blocks = [
      () => this.#choice("if", depth - 1),
      () => this.#choice("with", depth - 1),
      () => this.#range(depth - 1),
    ];
    return depth > 0 && dice.oneIn(2) ? this.#scoped(dice.pick(blocks)) : dice.either(...simple);
  }

  #binding(kind) {
    const dice = this.#dice;
    const value = this.#pipeline(kind, 1);
    const same = this.#variables.filter((variable) => variable.kind === kind);
    if (same[0] && dice.oneIn(2)) return `${dice.pick(same).name} = ${value}`;
    return `${this.#declare(kind)} := ${value}`;
  }

  #declare(kind) {
    const name = `$${kind}${this.#dice.below(2)}`;
    this.#variables.push({ name, kind });
    return name;
  }

  #choice(keyword, depth) {
    const dice = this.#dice;
    const arm = (opener) =>
      this.#action(
        `${opener} ${dice.oneIn(4) ? this.#binding(dice.pick(KINDS)) : this.#pipeline(dice.pick(KINDS), 1)}`,
      ) + this.#body(depth);
    return arm(keyword) + dice.upTo(2, () => arm(`else ${keyword}`)).join("") + this.#ending(depth);
  }

  #ending(depth) {
    return (this.#dice.oneIn(2) ? this.#action("else") + this.#body(depth) : "") + this.#action("end");
  }

  #range(depth) {
    const dice = this.#dice;
    const counts = dice.oneIn(3);
    const over = counts
      ? dice.pick([...LITERALS.small, "-1", "$d.absent", '(index "\\x02" 0)'])
      : this.#pipeline("collection", 1);
    const names = dice.upTo(counts ? 1 : 2, () => this.#declare("other")).join(", ");
    const opener = this.#action(`range ${names ? `${names} := ` : ""}${over}`);
    this.#loops++;
    const body = this.#body(depth) + this.#body(depth);
    this.#loops--;
    return opener + body + this.#ending(depth);
  }

  #pipeline(kind, depth) {
    const dice = this.#dice;
    if (depth === 0 || dice.oneIn(3)) return this.#operand(kind, depth);
    const [name, ...args] = this.#call(kind, depth - 1);
    const pipes = args.length > 0 && args.at(-1) !== "nil" && dice.oneIn(4);
    return (pipes ? [args.pop(), "|", name, ...args] : [name, ...args]).join(" ");
  }

  #operand(wanted, depth) {
    const dice = this.#dice;
    // A range over one of the large integers would not end.
    const wrong = KINDS.filter((other) => wanted !== "collection" || !["int", "other"].includes(other));
    const kind = dice.oneIn(60) ? dice.pick(wrong) : wanted;
    const variables = this.#variables.filter((variable) => variable.kind === kind);
    if (variables[0] && dice.oneIn(2)) return dice.pick(variables).name;
    if (depth > 0 && dice.oneIn(3)) return `(${this.#pipeline(kind, depth)})`;
    const field = FIELDS[kind] && (!LITERALS[kind] || dice.oneIn(kind === "other" ? 2 : 5));
    return field ? `$d.${dice.pick(FIELDS[kind])}` : dice.pick(LITERALS[kind]);
  }

  #call(kind, depth) {
    const dice = this.#dice;
    const of = (type) => this.#operand(type, depth);
    const any = () => of(dice.pick(KINDS));
    const compared = dice.pick(["int", "float", "string"]);
    const calls = {
      int: [() => ["len", of(dice.pick(["string", "collection"]))], () => ["index", '"aé"', dice.pick(LITERALS.small)]],
      string: [
        () => [dice.pick(words("print println html js urlquery")), ...dice.upTo(3, any)],
        () => [this.#printf(depth)],
        () => [
          "slice",
          dice.pick(['"abcdé"', "$d.name", "$d.port"]),
          ...dice.upTo(2, (index) => index + dice.below(2)),
        ],
      ],
      bool: [
        () => [dice.pick(words("eq ne lt le gt ge")), of(compared), of(compared)],
        () => ["eq", of(compared), of(compared), of(dice.pick([compared, "other"]))],
        () => [dice.pick(["eq", "ne"]), of("other"), any()],
        () => ["not", any()],
      ],
      collection: [
        () => ["slice", "$d.list", dice.pick(LITERALS.small)],
        () => ["index", "$d", dice.pick(['"map"', '"list"'])],
      ],
      other: [() => ["index", "$d.list", dice.pick(LITERALS.small)], () => ["index", "$d", '"map"', of("string")]],
    };
    return dice.either(
      () => [dice.pick(["and", "or"]), of(kind), ...dice.upTo(2, () => of(kind))],
      ...(calls[kind] ?? []),
    );
  }

  #printf(depth) {
    const dice = this.#dice;
    const verbs = {
      int: "dbcoOqxXUv",
      float: "eEfFgGxXbv",
      string: "sqxXv",
      bool: "tv",
      collection: "vsqdx",
      other: "vsdfT",
    };
    const args = [];
    const number = () => {
      if (!dice.oneIn(8)) return dice.pick(["", "1", "2", "3", "7", "12", "25"]);
      args.push(dice.pick(["4", "-6", "0", '"x"', "2000000"]));
      return "*";
    };
    const position = () => (dice.oneIn(30) ? dice.pick(["[1]", "[2]", "[9]", "[0]", "[x]", "["]) : "");
    const directive = () => {
      const kind = dice.pick(KINDS);
      const flags = dice.upTo(3, () => dice.pick("+-# 0")).join("");
      const size = position() + (dice.oneIn(2) ? number() : "") + (dice.oneIn(3) ? `.${position()}${number()}` : "");
      if (!dice.oneIn(25)) args.push(this.#operand(kind, depth));
      return `%${flags}${size}${position()}${dice.pick(dice.oneIn(8) ? "vTtbcdoOqxXUeEfFgGsw%!é" : verbs[kind])}`;
    };
    const format =
      [directive(), ...dice.upTo(2, directive)].join("|") + (dice.oneIn(30) ? dice.pick(["%", "%.", "%5"]) : "");
    return ["printf", `"${format}"`, ...args, ...(dice.oneIn(20) ? [this.#operand("other", 0)] : [])].join(" ");
  }
}
