import Handlebars from "handlebars";
import { expect, test } from "vitest";
import { errorOf, MemoryHost, render } from "./memory-host.js";

const engine = "handlebars";
const DATA = {
  "a b": "spaced",
  empty: "",
  html: "<a&'b\">à",
  list: ["x", "y"],
  map: { a: 1, b: { c: "deep" } },
  no: false,
  none: [],
  people: [
    { name: "n1", on: true },
    { name: "n2", on: false },
  ],
  title: "T",
  zero: 0,
};
const within = (text) => `{{#with (secret "api/d")}}{{#with Data}}\n${text}{{/with}}{{/with}}`;
const options = () => ({ engine, host: new MemoryHost({ "api/d": DATA }) });

test.for([
  "{{html}} {{{html}}} {{&html}} {{title}} {{[a b]}} {{'a b'}} {{this.map.b.c}} {{./title}} {{map/a}} {{no}} {{zero}}",
  "{{#if zero includeZero=true}}a{{/if}}{{#if empty includeZero=true}}b{{/if}}{{#unless zero includeZero=false}}c{{/unless}}",
  "{{list.[1]}} {{list.length}} {{lookup list 0}} {{lookup map.b 'c'}}",
  "{{#if zero}}a{{else if none}}b{{else if empty}}c{{else if absent.deeper}}d{{else if map}}e{{/if}}{{#unless no}}f{{else}}g{{/unless}}",
  "{{#each list}}{{@index}}:{{this}}{{#if @first}}<{{/if}}{{#unless @last}},{{/unless}}{{../title}}{{/each}}",
  "{{#each map.b as |value key|}}{{key}}={{value}} {{@key}}{{/each}}{{#each none}}a{{else}}b{{/each}}{{#each absent}}a{{^}}c{{/each}}",
  "{{#each people as |person|}}{{#each ../list}}{{person.name}}{{@../index}}{{.}}{{../../title}} {{/each}}{{/each}}",
  "{{#with map.b as |b|}}{{c}}{{b.c}}{{../title}}{{/with}}{{#with zero}}[{{this}}]{{/with}}{{#with none}}a{{else}}b{{/with}}",
  "{{#people}}{{#on}}{{name}}{{/on}}{{^on}}-{{/on}}{{/people}}{{#map}}{{a}}{{/map}}{{^none}}empty{{/none}}",
  "a\n  {{#if title}}\n  b\n  {{else}}\n  c\n  {{/if}}\nà  {{~title~}}  \n e {{! c }}{{!-- }} --}}\\{{title}} \\\\{{title}}",
  '{{#*inline "row"}}\n{{name}}:\n  - {{extra}}\n{{/inline}}\n{{#each people}}\n  {{> row extra=../title}}\n{{/each}}.',
  '{{#*inline "c"}}{{c}}{{/inline}}<{{> c map.b}}>',
])("renders as Handlebars itself does: %s", async (text) => {
  const helpers = { secret: () => ({ Data: DATA }) };
  const expected = Handlebars.compile(within(text), { noEscape: true })({}, { helpers });
  expect(await render(within(text), options())).toBe(expected);
});

test.for([
  ['{{secret "secret/app" "password"}}', "p@ss'w\"o$rd <&> \\ #1"],
  ['{{secretOr "secret/none" "k" "fallback"}} {{secrets "api/keys"}}', 'fallback ["stripe"]'],
  ['{{secret "secret/app" "nested"}} {{join "," (secret "secret/app" "list")}}', '{"a":"x","b":2} one,two,three'],
  [
    '{{add (secret "secret/app" "port") 1}} {{base64Encode (secret "secret/app" "port")}} {{indent (add 1 1) "é"}}',
    "5433 NTQzMg==   é",
  ],
  [
    '{{#if (eq (secret "secret/app" "port") 5432)}}a{{/if}}{{#eq 1 2}}b{{else}}c{{/eq}}{{#each (loop 2)}}{{this}}{{/each}}',
    "ac01",
  ],
  ['{{#secret "pki/issue/x" common_name="é" ttl=60}}{{Data.common_name}} {{Data.ttl}}{{/secret}}', "é 60"],
  ['{{timestamp}} {{default "d" (secret "secret/app" "none")}}', "2024-02-05T15:04:09Z d"],
])("has the Go engine's helpers: %s", async ([text, expected]) => {
  expect(await render(text, { engine })).toBe(expected);
});

test.for([
  "constructor",
  "__proto__",
  "list.constructor",
  "title.length",
  "map.toString",
  "lookup list 'map'",
  "../fields",
])("{{%s}} reaches no JavaScript object", async (path) => {
  expect((await errorOf(within(`{{${path}}}`), options())).code).toBe("MIMIR_KEY_MISSING");
});

test.for([
  ['é\né {{secret "secret/app" "host"}}', "2:3", 'secret/app has no key "host"'],
  ['é {{secrte "a" "b"}}', "1:5", "Did you mean secret?"],
  ["{{#if a}}\n{{/each}}", "1:4", 'This "if" block is closed as "each"'],
  ["a\n{{#if a}}", "2:10", "ends inside a block"],
  ["a\n{{secret (}}", "2:11", "not valid Handlebars"],
  ['{{- with secret "a" }}{{ .Data }}{{ end }}', "1:26", "use the go engine"],
  ["{{secret “a” “b”}}", "1:10", "curly quote"],
  ["{{#if a b}}{{/if}}", "1:1", "takes one argument"],
  ['{{toUpper text="a"}}', "1:11", "no named arguments"],
  ["{{> absent}}", "1:1", 'No partial is named "absent"'],
  ["{{@index}}", "1:3", "each sets"],
  ['{{plugin "sh"}}', "1:3", "would run a program"],
])("%s is explained", async ([text, position, advice]) => {
  const error = await errorOf(text, { engine });
  expect(error.message).toContain(advice);
  expect(error.fault.place).toBe(`t:${position}`);
});
