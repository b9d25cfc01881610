import { describe, expect, test } from "vitest";
import { CASES, Dice, SEED } from "./dice.js";
import { compile, MemoryHost } from "./memory-host.js";

const STORE = { "api/yes": { v: "yes", on: true, n: ["a", "b"] }, "api/no": { v: "no", on: false, n: [] } };
const YES = '(secret "api/yes" "on")';

function slowHost(secrets = STORE) {
  return Object.assign(new MemoryHost(secrets), { slow: true });
}

/** The paths that each pass newly asks for, and the output. */
async function passes(text, source) {
  const template = await compile(text, source);
  const host = slowHost();
  const asked = [];
  for (;;) {
    const output = template.render(host);
    if (output) return { asked, output: output.toString() };
    asked.push(
      host.asked
        .splice(0)
        .map(({ path }) => path.replace("api/", ""))
        .join(" "),
    );
    host.settle();
  }
}

test.for([
  ["go", (path) => `{{ with secret "${path}" }}{{ .Data.v }}{{ end }}`],
  ["go", (path) => `{{ with secret "${path}" }}{{ scratch.Set "k" .Data.v }}{{ scratch.Get "k" }}{{ end }}`],
  ["handlebars", (path) => `{{#with (secret "${path}")}}{{Data.v}}{{/with}}`],
])("a hundred sibling blocks are all asked for in one pass (%s)", async ([engine, block]) => {
  const paths = Array.from({ length: 100 }, (_, index) => `api/s${index}`);
  const host = slowHost(Object.fromEntries(paths.map((path) => [path, { v: "x" }])));
  const template = await compile(paths.map(block).join(""), { engine });
  expect(template.render(host)).toBeUndefined();
  expect(host.asked.map(({ path }) => path)).toEqual(paths);
  host.settle();
  expect(template.render(host).toString()).toBe("x".repeat(100));
});

describe("no account is made on a guess", () => {
  const read = (name) => `{{ secretOr (print "api/" ${name}) "k" "" }}`;
  test.for([
    ["an argument", read('(secret "api/yes" "v" | toUpper)'), ["yes", "YES"]],
    ["a condition", `{{ if ${YES} }}${read('"a"')}{{ else }}${read('"b"')}{{ end }}${read('"c"')}`, ["yes c", "a"]],
    ["the rest of an or", `{{ or ${YES} (secret "api/b") }}`, ["yes"]],
    ["a variable set in a branch", `{{ $p := "b" }}{{ if ${YES} }}{{ $p = "a" }}{{ end }}${read("$p")}`, ["yes", "a"]],
    ["a variable set in an and", `{{ $p := "b" }}{{ and ${YES} ($p = "a") }}${read("$p")}`, ["yes", "a"]],
    ["a variable declared in an and", `{{ $p := "b" }}{{ and ${YES} ($p := "a") }}${read("$p")}`, ["yes", "a"]],
    [
      "scratch",
      `{{ scratch.Set "p" "b" }}{{ if ${YES} }}{{ scratch.Set "p" "a" }}{{ end }}${read('(scratch.Get "p")')}`,
      ["yes", "a"],
    ],
    [
      "a map changed by a called template",
      `{{ define "t" }}{{ $_ := set . "p" "a" }}{{ end }}{{ $m := dict "p" "b" }}{{ if ${YES} }}{{ template "t" $m }}{{ end }}${read("$m.p")}`,
      ["yes", "a"],
    ],
    [
      "a break",
      `{{ range list "a" "b" }}${read(".")}{{ if ${YES} }}{{ break }}{{ end }}${read('"c"')}{{ end }}`,
      ["a yes"],
    ],
    [
      "a continue",
      `{{ range list "a" "b" }}${read(".")}{{ if ${YES} }}{{ continue }}{{ end }}${read('"c"')}{{ end }}`,
      ["a yes b"],
    ],
    [
      "a captured template",
      `{{ define "t" }}{{ if ${YES} }}a{{ end }}{{ end }}${read('(executeTemplate "t")')}`,
      ["yes", "a"],
    ],
    [
      "a used-up loop",
      `{{ $l := loop 1 }}{{ if ${YES} }}{{ range $l }}{{ end }}{{ end }}{{ range $i := $l }}${read("$i")}{{ end }}`,
      ["yes"],
    ],
    ["a guard that calls fail", `{{ if not ${YES} }}{{ fail "no" }}{{ end }}${read('"a"')}`, ["yes", "a"]],
    [
      "a file written in a branch",
      `{{ "b" | writeToFile "/mnt/secrets/p" "" "" "0400" }}{{ if ${YES} }}{{ "a" | writeToFile "/mnt/secrets/p" "" "" "0400" }}{{ end }}${read('(file "/mnt/secrets/p")')}`,
      ["yes", "a"],
    ],
  ])("%s", async ([, text, expected]) => {
    expect((await passes(text)).asked).toEqual(expected);
  });
});

test("a pending value causes no error and no warning", async () => {
  const template = await compile(`{{ $n := 0 }}{{ if ${YES} }}{{ $n = 2 }}{{ end }}{{ divide $n 4 }}{{ .absent }}`);
  const host = slowHost();
  const warnings = [];
  const options = { onMissingKey: (error) => warnings.push(error.code) };
  expect(template.render(host, options)).toBeUndefined();
  expect(warnings).toEqual([]);
  host.settle();
  expect(template.render(host, options).toString()).toBe("2<no value>");
  expect(warnings).toEqual(["MIMIR_KEY_MISSING"]);
});

test("a write with a random argument is made once", async () => {
  const { asked, output } = await passes(
    `{{ if ${YES} }}{{ randAlpha 3 }}{{ end }}{{ (secret "api/w" (print "id=" uuidv4)).Data.id | len }}`,
  );
  expect(asked).toEqual(["yes", "w"]);
  expect(output).toMatch(/^[a-z]{3}36$/i);
});

/** Templates whose requests hang on one another in every way that the language allows. */
function tangle(dice) {
  let reads = 0;
  const text = () =>
    dice.either(
      () => dice.pick(["$a", "$b", "$m.k", '(scratch.Get "k")', '"yes"', '"no"', '(executeTemplate "t" $m)']),
      () => `(secret "api/${dice.pick(["yes", "no"])}?${reads++}" "v")`,
      () => `(secretOr (print "api/" ${text()} "?${reads++}") "v" "no")`,
    );
  const condition = () =>
    dice.oneIn(4) ? `${dice.pick(["and", "or"])} (eq ${text()} "yes") ($a = ${text()})` : `eq ${text()} "yes"`;
  const body = (depth, inLoop) => dice.upTo(4, () => statement(depth, inLoop)).join("");
  const statement = (depth, inLoop) =>
    dice.either(
      () => `{{ ${text()} }}`,
      () => `{{ ${dice.pick(["$a =", "$b =", "$a :=", 'scratch.Set "k"', '$_ := set $m "k"'])} ${text()} }}`,
      () =>
        inLoop ? `{{ if ${condition()} }}{{ ${dice.pick(["break", "continue"])} }}{{ end }}` : '{{ template "t" $m }}',
      () =>
        depth ? `{{ if ${condition()} }}${body(depth - 1, inLoop)}{{ else }}${body(depth - 1, inLoop)}{{ end }}` : "",
      () => {
        const over = dice.pick(['list "yes" "no"', `secret "api/${dice.pick(["yes", "no"])}?${reads++}" "n"`]);
        const otherwise = depth && dice.oneIn(3) ? `{{ else }}${body(depth - 1, inLoop)}` : "";
        return depth
          ? `{{ range $b ${dice.pick(["=", ":="])} ${over} }}{{ $b = print $b }}${body(depth - 1, true)}${otherwise}{{ end }}`
          : "";
      },
    );
  const called = dice.pick(["{{ .k }}", '{{ $_ := set . "k" "yes" }}no', '{{ secret "api/yes?t" "v" }}']);
  const start = '{{ $a := "no" }}{{ $b := "yes" }}{{ $m := dict "k" "no" }}{{ scratch.Set "k" "no" }}';
  return `{{ define "t" }}${called}{{ end }}${start}${body(3, false)}{{ ${text()} }}`.replaceAll(
    "eq $b",
    "eq (print $b)",
  );
}

test("however the answers trickle in, the requests and the file are those of a store that answers at once", async () => {
  const dice = new Dice(SEED);
  const paths = (host) => host.asked.map(({ path }) => path).sort();
  for (let count = 0; count < CASES / 3; count++) {
    const text = tangle(dice);
    const template = await compile(text);
    const [instant, slow] = [new MemoryHost(STORE), slowHost()];
    const expected = template.render(instant);
    let output = template.render(slow);
    for (; !output; output = template.render(slow)) slow.settle(1 + dice.below(3));
    expect({ text, output, paths: paths(slow) }).toEqual({ text, output: expected, paths: paths(instant) });
  }
});
