import fc from "fast-check";
import hashicorp from "js-hcl-parser";
import { expect, test } from "vitest";
import { ConfigFile } from "../../agent-config/config-file.ts";
import { describeFault } from "../../base/errors.ts";

/** Our tree in the shape that HashiCorp's decoder gives: a block is a list of the objects that have its key. */
function decoded(items) {
  const plain = (value) => {
    if (value.kind === "list") return value.values.map(plain);
    return value.kind === "object" ? decoded(value.items) : value[value.kind];
  };
  const result = {};
  for (const { key, labels, value } of items) {
    const inner = labels.reduceRight((body, label) => ({ [label]: [body] }), plain(value));
    result[key] = value.kind === "object" ? [...(result[key] ?? []), inner] : inner;
  }
  return result;
}

function ours(text) {
  const items = new ConfigFile("config.hcl").parse(Buffer.from(text));
  return items && decoded(items);
}

function theirs(text) {
  try {
    return JSON.parse(hashicorp.parse(text));
  } catch {
    return undefined;
  }
}

const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part))).map((all) => all.join(""));
const some = (part, maxLength = 4) => fc.array(part, { maxLength }).map((all) => all.join(""));
const oneOf = fc.constantFrom;

const gap = oneOf(" ", " ", "\n", "\t", "\r\n", ' # a "comment" {\n', " // }\n", " /* = \n */ ", " /***/ ");
const quoted = joined(
  '"',
  some(
    oneOf(
      "a",
      " ",
      "é",
      "😀",
      "#",
      "//",
      "/*",
      "{{",
      "}}",
      "$ ",
      "'",
      `$\{x "y" {z}}`,
      `$\{\\n\n}`,
      "<<EOT",
      "\t",
      ...String.raw`\" \\ \n \t \r \a \v \u00e9 \U0001F600 \x41 \101 \xc3\xa9`.split(" "),
    ),
    8,
  ),
  '"',
);
const margin = oneOf("", " ", "  ", "    ", "\t");
const heredoc = fc
  .tuple(
    oneOf("", "-"),
    oneOf("EOT", "end_1"),
    some(joined(margin, oneOf("", "x", '{{ "\\n" }}', "# y", "EOTX", "EOT z", "}"), oneOf("\n", "\r\n"))),
    margin,
  )
  .map(([dash, marker, body, last]) => `<<${dash}${marker}\n${body}${dash && !last ? " " : last}${marker}\n`);
const [text, flag] = [fc.oneof(quoted, heredoc), oneOf("true", "false")];
const [whole, fraction] = [oneOf("0", "12", "-3", "0644", "0x1F"), oneOf("1.5", "0.25", "1e3")];
const scalar = fc.oneof(text, whole, fraction);

// HashiCorp's decoder fails where a repeated key changes its type, so each name here has one.
const TYPES = { a: text, "b-c": text, "d.e": flag, _f: whole, ü: fraction };
const key = (name) => oneOf(name, `"${name}"`);
const { body } = fc.letrec((tie) => ({
  body: fc.array(joined(gap, tie("item"), oneOf("", "", ","), gap), { maxLength: 4 }).map((all) => all.join("")),
  object: joined("{", tie("body"), "}"),
  item: fc.oneof(
    { maxDepth: 4 },
    ...Object.entries(TYPES).map(([name, value]) => joined(key(name), gap, "=", gap, value)),
    joined(key("block"), oneOf(" ", " = ", "\n"), tie("object")),
    joined(key("method"), " ", oneOf("x", "y").chain(key), gap, tie("object")),
  ),
}));
const list = joined(
  "list = [",
  fc.array(joined(gap, scalar, gap), { maxLength: 3 }).map((all) => all.join(",")),
  "]\n",
);
const file = joined(body, "\n", list);

test("generated files are read as HashiCorp's parser reads them", () => {
  fc.assert(
    fc.property(file, (text) => {
      expect(theirs(text)).toBeDefined();
      expect(ours(text)).toEqual(theirs(text));
    }),
    { seed: 17, numRuns: Number(process.env.HCL_RUNS ?? 300) },
  );
});

test("of damaged files, none is misread, and none is refused that HashiCorp's parser reads whole", () => {
  const damage = oneOf("", '"', "{", "}", "=", "\\", "\n", ",", "[", "]", "/", "<", "-", "'", ":");
  let refused = 0;
  fc.assert(
    fc.property(file, fc.nat(), fc.nat(2), damage, (whole, at, cut, added) => {
      const characters = [...whole];
      characters.splice(at % characters.length, cut, added);
      const text = `first = 1\n${characters.join("")}\nlast = 1\n`;
      const [mine, judge] = [ours(text), theirs(text)];
      if (!mine) refused++;
      // A template must be text, so bytes that are not UTF-8 are refused on purpose.
      if (JSON.stringify(judge ?? "").includes("\ufffd")) return;
      // That parser drops, without an error, a block with a mistake before its closing brace.
      if (judge && !mine)
        expect(hashicorp.stringify(text).replace(/\s/g, "").length).toBeLessThan(text.replace(/\s/g, "").length);
      else if (judge) expect(mine).toEqual(judge);
    }),
    { seed: 17, numRuns: Number(process.env.HCL_RUNS ?? 300) },
  );
  expect(refused).toBeGreaterThan(50);
});

test("JSON has the values that JSON.parse gives", () => {
  const leaf = fc.oneof(fc.string({ unit: "grapheme" }), fc.integer(), fc.boolean());
  fc.assert(
    fc.property(
      fc.dictionary(fc.stringMatching(/^[a-z]{1,5}$/), fc.oneof(leaf, fc.array(leaf))),
      fc.nat(2),
      (value, indent) => {
        expect(ours(JSON.stringify(value, null, indent))).toEqual({ ...value });
      },
    ),
    { seed: 17 },
  );
});

test.each([
  ['a = "hunter2\nb = 1', /:1:5: This string does not end/],
  ['a {\n  contents = "{{ secret "hunter2/x" }}"\n}', /:2:33: .*write a quote inside it as \\"/],
  ['a {\n  contents = "{{ secret "hunter2" }}"\n}', /:2:26: .*write a quote as \\"/],
  ["a = hunter2", /:1:5: A value should start here/],
  ["a = 'hunter2'", /:1:5: .*straight double quotes/],
  ["a = “hunter2”", /:1:5: .*straight double quotes/],
  ["a\u00a0= 1", /:1:2: .*plain space/],
  ["a = $(hunter2)", /:1:5: .*no variables/],
  ['a = "hunter2\\d"', /:1:13: HCL has no such escape/],
  ["a = <<EOT\nhunter2\n", /:1:5: This heredoc has no end/],
  ["a = <<-EOT\nhunter2\nEOT\n", /:1:5: .*indented/],
  ["\na {\n b {\n}", /:2:3: This brace is never closed/],
  ["a {}\n}", /:2:1: This comes after the last block/],
  ["/* hunter2", /:1:1: This comment has no end/],
  ["a = 089", /:1:5: .*octal/],
  ['a = ["hunter2" "b"]', /:1:5: This list lacks a comma/],
  ['{"a" = "hunter2"}', /:1:2: This key has no colon/],
  ['{"a": "hunter2\n"}', /:1:7: This is not a JSON string/],
  ["a {".repeat(100_000), /nested over 32 deep/],
  [`a = ${"[".repeat(100_000)}`, /nested over 32 deep/],
  ["#".repeat(2 ** 20 + 1), /MIMIR_LIMIT .*over 1 MiB/],
])("mistake %# is reported with its place, and without its text", (text, message) => {
  const config = new ConfigFile("config.hcl");
  expect(config.parse(Buffer.from(text))).toBeUndefined();
  expect(config.problems.map(describeFault).join()).toMatch(message);
  expect(JSON.stringify(config.problems)).not.toContain("hunter2");
});
