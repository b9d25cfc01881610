import { expect, test } from "vitest";
import { LIMITS } from "../../templates/limits.ts";
import { errorOf, MemoryHost, render } from "./memory-host.js";

const MIB = 1024 * 1024;
const doubled = (start, step) => `{{ $x := ${start} }}{{ range 99 }}{{ $x = ${step} }}{{ end }}`;

test.for(["go", "handlebars"])("a template of 1 MiB with 1,000 secrets renders (%s)", async (engine) => {
  const names = Array.from({ length: 1000 }, (_, index) => `api/s${index}`);
  const host = new MemoryHost(Object.fromEntries(names.map((name) => [name, { v: name.padEnd(4000, "v") }])));
  const filler = "#".repeat(MIB / 1000);
  const output = await render(names.map((name) => `${filler}{{ secret "${name}" "v" }}`).join(""), { host, engine });
  expect(output === names.map((name) => filler + name.padEnd(4000, "v")).join("")).toBe(true);
});

test.for([
  [
    "a string built up over 1,000 turns",
    '{{ $s := "" }}{{ range 1000 }}{{ $s = print $s (repeat 200 "x") }}{{ end }}{{ len $s }}',
    "200000",
  ],
  [
    "a list built up over 2,000 turns",
    "{{ $l := list }}{{ range 2000 }}{{ $l = append $l . }}{{ end }}{{ uniq $l | len }}",
    "2000",
  ],
  [
    "a growing map that is fetched on each of 10,000 turns",
    '{{ range 10000 }}{{ scratch.MapSet "m" (print .) 1 }}{{ $_ := scratch.Get "m" }}{{ end }}{{ scratch.Get "m" | len }}',
    "10000",
  ],
  ["a chain of 2,000 else ifs", `{{ if 0 }}${"{{ else if 0 }}".repeat(2000)}{{ else }}last{{ end }}`, "last"],
  [
    "recursion 900 deep",
    '{{ define "t" }}{{ if . }}{{ template "t" (subtract 1 .) }}{{ else }}0{{ end }}{{ end }}{{ template "t" 900 }}',
    "0",
  ],
])("%s is within the limits", async ([, text, expected]) => {
  expect(await render(text)).toBe(expected);
});

test.for([
  ["templateBytes", "é".repeat(MIB + 1)],
  ["operands", `{{ print ${"1 ".repeat(250_000)}}}`],
  ["nesting", `{{ ${"(".repeat(10_000)} }}`],
  ["nesting", "{{ if 1 }}".repeat(10_000)],
  ["nesting", `{{ 1 ${"| print ".repeat(10_000)}}}`],
  ["nesting", '{{ $m := dict }}{{ set $m "self" $m | toYAML }}'],
  ["nesting", '{{ $m := dict }}{{ set $m "self" $m }}'],
  ["calls", '{{ define "t" }}{{ executeTemplate "t" }}{{ end }}{{ template "t" }}'],
  [
    "calls",
    `{{ define "t" }}${"{{ if 1 }}".repeat(150)}{{ template "t" }}${"{{ end }}".repeat(151)}{{ template "t" }}`,
  ],
  ["steps", "{{ range 9223372036854775807 }}{{ end }}"],
  [
    "steps",
    `${doubled("1", "list $x $x")}{{ $y := $x }}{{ $x = 1 }}{{ range 99 }}{{ $x = list $x $x }}{{ end }}{{ deepEqual $x $y }}`,
  ],
  ["requests", '{{ range 30000 }}{{ $_ := secret "w" (print "a=" .) }}{{ end }}'],
  ["outputBytes", '{{ $x := repeat 1000000 "x" }}{{ range 99 }}{{ $x }}{{ end }}'],
  ["outputBytes", '{{ range 99999 }}{{ writeToFile (print "/mnt/secrets/" .) "" "" "0400" "" }}{{ end }}'],
  ["stringBytes", doubled('"x"', "print $x $x")],
  ["stringBytes", '{{ indent 9000000000 "x" }}'],
  ["stringBytes", '{{ printf (repeat 99 "%999999[1]d") 1 }}'],
  ["stringBytes", '{{ $x := list (repeat 4000000 "x") }}{{ toStrings (list $x $x $x) | len }}'],
  ["heldBytes", '{{ range 20 }}{{ scratch.Set (print .) (splitList "," (repeat 4000000 "x")) }}{{ end }}'],
  ["items", "{{ until 9000000000 }}"],
  ["items", '{{ repeat 999999 "," | split "," }}'],
  ["heldBytes", '{{ range 999 }}{{ scratch.Set (print .) (repeat 4000000 "x") }}{{ end }}'],
  ["documentBytes", '{{ repeat 2000000 " " | parseJSON }}'],
  ["documentItems", '{{ repeat 200000 "[" | parseJSON }}'],
  ["yamlBytes", '{{ repeat 200000 " " | parseYAML }}'],
  ["patternSize", '{{ regexMatch (repeat 1000 "a{1000}") "a" }}'],
  ["nesting", "{{#if a}}".repeat(10_000), "handlebars"],
  ["nesting", `{{#if a}}${"{{else if a}}".repeat(10_000)}`, "handlebars"],
  ["handlebarsTokens", "{{a}}".repeat(40_000), "handlebars"],
  ["handlebarsBlanks", `${"\n".repeat(MIB)}x`, "handlebars"],
])("the limit on %s refuses by name (case %#)", async ([limit, text, engine = "go"]) => {
  const { code, reason } = (await errorOf(text, { engine })).fault;
  expect([code, reason]).toEqual(["MIMIR_TEMPLATE_LIMIT", expect.stringContaining(LIMITS[limit].of)]);
});
