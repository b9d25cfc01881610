import { inspect } from "node:util";
import { expect, test } from "vitest";
import { functionNames, resolveFunctions } from "../../templates/functions/catalog.ts";
import { compile, errorOf, MemoryHost } from "./memory-host.js";

const CANARY = /sesame|4242/i;
const SECRETS = {
  "secret/c": {
    word: "sesame",
    broken: "{(sesame: [%d\\",
    number: 424242424,
    json: '{"sesame":1}',
    map: { sesame: "sesame" },
    list: ["sesame"],
  },
};
const START = '{{ $d := (secret "secret/c").Data.data }}';

const host = () => new MemoryHost(SECRETS);

test.for([
  "{{ parseJSON $d.broken }}",
  "{{ parseYAML $d.broken }}",
  "{{ parseInt $d.word }}",
  '{{ regexMatch $d.broken "a" }}',
  "{{ index $d $d.word }}",
  "{{ $d.map.other }}",
  "{{ (parseJSON $d.json).other }}",
  "{{ secret $d.word }}",
  '{{ secret (print "denied/" $d.word) "k" }}',
  '{{ secret "secret/c" $d.word }}',
  '{{ secret (print "secret/c?" $d.word) "other" }}',
  '{{ secret "w" "a=b" $d.word }}',
  "{{ secrets (print `denied/` $d.word) }}",
  "{{ $p := 0 }}{{ with $d }}{{ $p = .word }}{{ end }}{{ secret $p }}",
  "{{ range $k, $_ := $d.map }}{{ secret $k }}{{ end }}",
  '{{ scratch.Set "p" $d.word }}{{ secret (scratch.Get "p") }}',
  '{{ $m := dict }}{{ $_ := set $m "p" $d.word }}{{ secret $m.p }}',
  "{{ $m := dict }}{{ $_ := merge $m $d.map }}{{ range $m }}{{ file . }}{{ end }}",
  "{{ $_ := set $d $d.word 1 }}{{ $d.other }}",
  '{{ define "t" }}{{ secret $ }}{{ end }}{{ template "t" $d.word }}',
  '{{ define "t" }}{{ secret "secret/c" "word" }}{{ end }}{{ secret (executeTemplate "t") }}',
  '{{ $d.word | writeToFile "/mnt/secrets/f" "" "" "0400" }}{{ secret (file "/mnt/secrets/f") }}',
  '{{ writeToFile $d.word "" "" "0400" "x" }}',
  "{{ executeTemplate $d.word }}",
  "{{ mustEnv $d.word }}",
  "{{ fail $d.word }}",
  "{{ sockaddr $d.word }}",
])("no secret reaches the error of %s", async (text) => {
  expect(inspect(await errorOf(START + text, { host: host() }))).not.toMatch(CANARY);
});

test.for(["{{lookup this word}}", "{{lookup word word}}", "{{secret word}}", "{{#each map}}{{secret @key}}{{/each}}"])(
  "no secret reaches the error of Handlebars' %s",
  async (text) => {
    const whole = `{{#with (secret "secret/c")}}{{#with Data.data}}${text}{{/with}}{{/with}}`;
    expect(inspect(await errorOf(whole, { host: host(), engine: "handlebars" }))).not.toMatch(CANARY);
  },
);

test("the store's complaint about a write is withheld when an argument is a secret", async () => {
  const echoing = host();
  const { error } = echoing.secret({ kind: "read", path: "denied/sesame" });
  const failing = {
    secret: (request) => (request.kind === "write" ? { status: "failed", error } : echoing.secret(request)),
  };
  const { message } = await errorOf(`${START}{{ secret "transit/x" (print "a=" $d.word) }}`, { host: failing });
  expect(message).toMatch(/^MIMIR_DENIED .*The write to "transit\/x"/);
  expect(message).not.toMatch(CANARY);
});

test("the host is told which paths hold a secret, and other computed paths are named", async () => {
  const seen = host();
  const text = `${START}{{ secretOr $d.word "k" "" }}{{ secret (print "denied/" (env "TEAM")) }}`;
  expect((await errorOf(text, { host: seen })).message).toContain("denied/a: Denied.");
  expect(seen.asked.map(({ sensitivePath }) => sensitivePath)).toEqual([undefined, true, undefined]);
});

test("every function, given secrets of every type, fails without them and without an internal error", async () => {
  const values = [
    "$d.word",
    "$d.broken",
    "$d.number",
    "$d.map",
    "$d.list",
    "(sprig_int $d.number)",
    "$d.other",
    "nil",
    "-1",
  ];
  const lists = values.flatMap((a, index) => [
    [a],
    ...values.flatMap((b) => [
      [a, b],
      [a, b, values.at(index - 1)],
      [a, a, b],
    ]),
  ]);
  // A function's other names would only repeat it.
  const functions = await resolveFunctions(new Map((await functionNames()).map((name) => [name, 0])));
  const names = new Map([...functions].map(([name, definition]) => [definition, name])).values();
  const faults = [];
  let errors = 0;
  for (const name of names) {
    for (const args of lists) {
      const template = await compile(`${START}{{ ${name} ${args.join(" ")} }}`);
      try {
        template.render(host());
      } catch ({ message }) {
        errors++;
        if (CANARY.test(message) || message.includes("MIMIR_INTERNAL")) faults.push(message);
      }
    }
  }
  expect(faults.slice(0, 5)).toEqual([]);
  expect(errors).toBeGreaterThan(10_000);
}, 240_000);
