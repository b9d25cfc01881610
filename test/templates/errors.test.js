import { expect, test } from "vitest";
import { recordedCases } from "./cases.js";
import { CASES, Dice, mutate, SEED } from "./dice.js";
import { errorOf, renderBytes } from "./memory-host.js";

const inApp = (text) => `{{ with secret "secret/app" }}${text}{{ end }}`;

test("an error shows its line with a caret under the mistake, counting characters and not bytes", async () => {
  expect((await errorOf("first\r\né\t{{ toUper 1 }}\r\nlast", { name: "app.tmpl" })).message).toBe(
    [
      'MIMIR_TEMPLATE_FUNCTION app.tmpl:2:6: No function is named "toUper". Did you mean toUpper?',
      "  2 | é {{ toUper 1 }}",
      "    |      ^",
    ].join("\n"),
  );
});

test("a very long line is cut around the caret, and control characters do not reach the terminal", async () => {
  const { place, excerpt } = (await errorOf(`${"x".repeat(5000)}\x1b{{ ) }}${"y".repeat(5000)}`)).fault;
  const [line, caret] = excerpt.split("\n");
  expect(place).toBe("t:1:5005");
  expect(line).toMatch(/^ {2}1 \| …x{76} \{\{ \) \}\}y{76}…$/);
  expect(line[caret.indexOf("^")]).toBe(")");
});

test.for([
  ["{{ .Data.data.db-password }}", "1:17", '(index .Data.data "db-password")'],
  ["{{ secret “a” }}", "1:11", "straight double quotes"],
  ["{{ secret 'a/b' }}", "1:11", "Put a string in double quotes"],
  ['{{ secret \\"a\\" }}', "1:11", "Remove the backslash"],
  ["{{ secret\u00a0}}", "1:10", "no-break space"],
  ["{{#if a}}", "1:3", "If this is Handlebars"],
  ["a\n{{ with 1 }}\n", "2:1", "This with is never closed"],
  ["{{ .a }\n", "1:7", "ends with }}"],
  ["{{ $name := 1 }}{{ $nme }}", "1:20", "Did you mean $name?"],
  ["{{ $a=1 }}", "1:6", "spaces around ="],
  ['{{ "\\d" }}', "1:5", "backticks"],
  ["{{ sprig_uper 1 }}", "1:4", "Did you mean sprig_upper?"],
  ["{{ Data.x }}", "1:4", "Did you mean .Data?"],
  ['{{ include "x" . }}', "1:4", "Helm"],
  ["{{ constructor }}", "1:4", 'No function is named "constructor"'],
  ['{{ plugin "sh" }}', "1:4", "plugin would run a program"],
  ['{{ key "a" }}', "1:4", "Consul"],
  ['{{ nomadVar "a" }}', "1:4", "Nomad"],
  ["{{ sprig_getHostByName 1 }}", "1:4", "let the app look it up"],
  [inApp("{{ .Data.password }}"), "1:31", "as in .Data.data.password"],
  [inApp("{{ .Data.data.pasword }}"), "1:31", 'Did you mean "password"?'],
  [inApp("{{ .Data.data.db.host }}"), "1:31", '(index MAP "db.host")'],
  [inApp("{{ .Data.data.nested.c }}"), "1:31", 'A map within secret/app has no key "c"'],
  [inApp("{{ .data.username }}"), "1:31", "Did you mean .Data?"],
  [inApp("{{ .password }}"), "1:31", "keys are under .Data"],
  [inApp("{{ add .Data.data.port 1 }}"), "1:31", "sprig_int"],
  [inApp('{{ join "," .Data.data.list }}'), "1:31", "sprig_toStrings"],
  ['{{ (secret "api/keys/stripe").Data.data.secret_key }}', "1:1", "Only KV v2 has a .data level"],
  ["{{ .Values.x }}", "1:1", "outside any secret"],
  ['{{ define "row" }}{{ end }}\n{{ template "rows" }}', "2:1", 'Did you mean "row"?'],
  ['{{ define "t" }}\n{{ len 1 }}{{ end }}{{ template "t" }}', "2:1", "len cannot take a value of type int"],
  ["{{ if 0 }}\n{{ else if lt 1 1.5 }}{{ end }}", "2:1", "lt cannot compare int with float64"],
])("%s is explained", async ([text, position, advice]) => {
  const error = await errorOf(text);
  expect(error.fault.place).toBe(`t:${position}`);
  expect(error.message).toContain(advice);
});

const HANDLEBARS = [
  '{{#with (secret "secret/app") as |s|}}{{#each s.Data.data as |v k|}}{{@index}} {{k}}={{{v}}}{{else}}-{{/each}}{{/with}}',
  '{{#*inline "p"}}{{a}}\n{{/inline}}\n  {{> p a=1}}\n{{!-- c --}}\\{{x}} {{~toUpper (secret "api/keys/stripe" "secret_key")~}}',
  '{{#if (eq 1 2)}}a{{else if true}}{{../[a b]}}{{^}}c{{/if}}{{{{raw}}}} {{x}} {{{{/raw}}}}{{secret "w" a=1.5}}{{lookup this "a"}}',
];
const PIECES = [
  ..."{}()|$.,:=-~#/>*@^![]\"'`\\ \n\r\0é🔑\ud800",
  "{{",
  "}}",
  "else",
  "end",
  "nil",
  "1e999",
  "-1",
  "99999",
  "this",
];

test.for([
  ["go", recordedCases.map(({ template }) => template).filter((text) => !text.includes('"loop"'))],
  ["handlebars", HANDLEBARS],
])(
  "a damaged %s template renders, or fails with a place and a remedy",
  { timeout: 600_000 },
  async ([engine, texts]) => {
    const dice = new Dice(SEED);
    const outcomes = new Set();
    for (let count = 0; count < 2 * CASES; count++) {
      const text = mutate(dice, dice.pick(texts), PIECES);
      const outcome = await renderBytes(text, { engine }).then(
        () => "rendered",
        ({ fault }) => `${fault.code} ${fault.place} ${fault.remedy}`,
      );
      expect(outcome, text).toMatch(/^(?:rendered$|MIMIR_(?!INTERNAL)\w+ t:\d+:\d+ \S)/);
      outcomes.add(outcome.split(" ")[0]);
    }
    expect([...outcomes]).toEqual(expect.arrayContaining(["rendered", "MIMIR_TEMPLATE_SYNTAX", "MIMIR_KEY_MISSING"]));
  },
);
