// A seeded generator of large and misshapen MimirSecrets and SecretProviderClasses. Sizes are spread evenly over their
// orders of magnitude, so that some fall just below each limit and some far above.
import { functionNames, resolveFunctions } from "../../templates/functions/catalog.ts";
import { seededRandom } from "../simulation/virtual-clock.js";
import { objectsOf, specOf } from "./costly-resources.js";

// What etcd stores of one object.
const MOST_BYTES = 1_400_000;

/** The secrets that generated resources read. Put them in a KV v1 mount at api/. */
export const SECRETS = {
  "api/small": { k: "value" },
  "api/long": { k: "x".repeat(200_000) },
  "api/blank": { k: " ".repeat(200_000) },
  "api/wide": Object.fromEntries(Array.from({ length: 480 }, (_, index) => [`k${index || ""}`, "v"])),
};

const FUNCTIONS = [...(await resolveFunctions(new Map((await functionNames()).map((name) => [name, 0]))))];

const times = (count, make, separator = "") => Array.from({ length: count }, (_, n) => make(n)).join(separator);

function diceOf(seed) {
  const random = seededRandom(seed);
  return {
    size: (most) => Math.ceil(most ** random()),
    pick: (choices) => choices[Math.floor(random() * choices.length)],
  };
}

function argumentFor(parameter, { size, pick }) {
  const piece = pick([
    "x",
    " ",
    "a b",
    "\\n",
    "[",
    "a,",
    "é",
    "%9d",
    "(a*)*",
    "a{9}",
    "- a\\n",
    "1",
    "/",
    "&a *a",
    "{",
  ]);
  const doubled = `($d := sprig_dict)${times(size(40), () => ' ($d = sprig_dict "a" $d "b" $d)')}`;
  const choices = {
    string: () => `(sprig_repeat ${size(pick([60_000, 8e6]) / piece.length)} "${piece}")`,
    int: () => String(size(pick([2000, 1e9]))),
    float: () => `1e${size(300)}`,
    bool: () => "true",
    strings: () => `(sprig_toStrings (sprig_until ${size(250_000)}))`,
    list: () => `(sprig_concat (sprig_until ${size(pick([2000, 250_000]))}))`,
    dict: () => pick([`(sprig_last (sprig_list ${doubled}))`, '(secret "api/wide").Data']),
  };
  return (choices[parameter.replace("...", "")] ?? pick(Object.values(choices)))();
}

/** Calls any template function `count` times, with large arguments of the right types. */
function calls(dice, count) {
  const [name, { signature }] = dice.pick(FUNCTIONS);
  const parameters = signature.at(-1)?.startsWith("...") ? [...signature, signature.at(-1)] : signature;
  const variables = parameters.map((parameter, n) => `{{ $a${n} := ${argumentFor(parameter, dice)} }}`).join("");
  return `${variables}{{ range ${count} }}{{ $_ := ${name}${times(parameters.length, (n) => ` $a${n}`)} }}{{ end }}`;
}

const GO = {
  call: (dice) => calls(dice, 1),
  calls: (dice) => calls(dice, dice.size(100_000)),
  output: ({ size }) => `{{ sprig_repeat ${size(8e6)} "x" }}`,
  loop: ({ size }) => `{{ range ${size(1e7)} }}{{ end }}`,
  actions: ({ size }) => times(size(200_000), () => "{{1}}"),
  nesting: ({ size }) => ((depth) => "{{if 1}}".repeat(depth) + "{{end}}".repeat(depth))(size(50_000)),
  variables: ({ size }) => times(size(50_000), (n) => `{{$v${n}:=sprig_repeat ${size(100_000)} "x"}}`),
  recursion: ({ size }) => `{{define "a"}}${times(size(9), () => '{{template "a"}}')}{{end}}{{template "a"}}`,
  paths: ({ size }) => `{{ range $n := ${size(30_000)} }}{{ secretOr (print "api/no" $n) "k" "" }}{{ end }}`,
  chain: ({ size }) =>
    `{{ range $n := ${size(9000)} }}{{ if secretOr (print "api/no" $n) "k" "" }}{{ break }}{{ end }}{{ end }}`,
  replies: ({ size, pick }) =>
    `{{ range $n := ${size(2000)} }}{{ len (secret (print "${pick(Object.keys(SECRETS))}?n" $n)).Data }}{{ end }}`,
  query: ({ size }) => `{{ secret (print "api/small?" (sprig_repeat ${size(1e6)} "a&")) "k" }}`,
};

const HANDLEBARS = {
  tags: ({ size }) => times(size(100_000), () => '{{env "a"}}'),
  blocks: ({ size }) => ((depth) => "{{#if 1}}".repeat(depth) + "{{/if}}".repeat(depth))(size(5000)),
  chain: ({ size }) => `{{#if 0}}${times(size(5000), () => "{{else if 0}}")}{{/if}}`,
  blanks: ({ size }) => times(size(2000), () => `${" ".repeat(499)}{{~env "a"~}}`),
  output: ({ size }) => `{{sprig_repeat ${size(8e6)} "x"}}`,
};

const SPECS = {
  data: ({ size, pick }) => ({
    mimirPath: pick(Object.keys(SECRETS)),
    target: { data: Object.fromEntries(Array.from({ length: size(80_000) }, (_, n) => [`k${n}`, "k"])) },
  }),
  parameters: ({ size }) => ({
    mimirPath: "api/small",
    parameters: Object.fromEntries(Array.from({ length: size(100_000) }, (_, n) => [`p${n}`, ""])),
  }),
  "all keys": ({ pick }) => ({ mimirPath: pick(Object.keys(SECRETS)) }),
};

const object = (n, more) => `- {objectName: f${n}, ${more}}\n`;
const YAML = {
  objects: ({ size, pick }) => {
    const path = pick(Object.keys(SECRETS));
    const fields = pick(["", ", secretKey: k", ", secretKey: k, encoding: base64"]);
    return times(size(20_000), (n) => object(n, `secretPath: ${path}${fields}`));
  },
  "wrong objects": ({ size }) => times(size(40_000), (n) => object(n, "secretPaht: x")),
  "deep names": ({ size }) => times(size(1300), (n) => object(`${n}${"/a".repeat(500)}`, "template: x")),
  scalars: ({ size }) => `[${"a,".repeat(size(700_000))}]`,
  keys: ({ size }) => `- {${times(size(150_000), (n) => `k${n}`, ",")}}`,
  brackets: ({ size, pick }) => pick(["[", "{", "- ", "? ", "]", ": ", '"', "!a ", "\t-\n"]).repeat(size(400_000)),
  aliases: ({ size }) =>
    object(0, `template: &t "${"x".repeat(size(500_000))}"`) + times(size(2000), (n) => object(n + 1, "template: *t")),
  merges: ({ size }) => `- &m0 {a: b}\n${times(size(60), (n) => `- &m${n + 1} {<<: [*m${n}, *m${n}, *m${n}]}\n`)}`,
  arguments: ({ size }) =>
    object(0, `secretPath: api/small, secretArgs: {${times(size(90_000), (n) => `a${n}: b`, ",")}}`),
};

function templated(dice, build) {
  const [engine, table] = dice.pick([
    ["go", GO],
    ["go", GO],
    ["handlebars", HANDLEBARS],
  ]);
  const shape = dice.pick(Object.keys(table));
  const text = table[shape](dice);
  const copies = Math.min(dice.pick([1, dice.size(3000)]), Math.floor(MOST_BYTES / (1.2 * text.length + 60)) || 1);
  return [`${copies} × ${engine} ${shape}`, build(copies, text, engine)];
}

function generated(seed, table, build) {
  const dice = diceOf(seed);
  for (;;) {
    const shape = dice.pick([...Object.keys(table), ...Array(9).fill(undefined)]);
    const [name, value] = shape ? [shape, table[shape](dice)] : templated(dice, build);
    const { length } = JSON.stringify(value);
    if (length <= MOST_BYTES) return { name: `seed ${seed}: ${name}, ${length} bytes`, value };
  }
}

/** `{ name, value }`, where the value is a MimirSecret's spec. */
export const generateSpec = (seed) => generated(seed, SPECS, specOf);

/** `{ name, value }`, where the value is a class's `objects` parameter. */
export const generateObjects = (seed) => generated(seed, YAML, objectsOf);
