import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_JSON_DEPTH, parseJson, stringifyJson } from "../../base/json.ts";
import { compareUtf8 } from "../../base/text.ts";

function accepted(text) {
  try {
    return JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}

test("any JSON means the same after a round trip", () => {
  const property = fc.property(fc.json({ stringUnit: "binary" }), (text) => {
    expect(JSON.parse(stringifyJson(parseJson(text)))).toEqual(JSON.parse(text));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("exactly the texts that are JSON are accepted", () => {
  const pieces = fc.constantFrom(
    "{",
    "}",
    "[",
    "]",
    ":",
    ",",
    '"',
    '"a"',
    "\\",
    "0",
    "1",
    "-",
    ".",
    "e",
    "true",
    " ",
    "\n",
  );
  const property = fc.property(fc.array(pieces, { maxLength: 7 }), (parts) => {
    expect(parseJson(parts.join("")) !== undefined).toBe(accepted(parts.join("")));
  });
  fc.assert(property, { seed: 1, numRuns: 20_000, examples: [[["{", "1", ":", "1", "}"]], [['"', "\\", "1"]]] });
});

test("numbers keep their text, and keys take Go's order", () => {
  expect(stringifyJson(parseJson('{"9":1.0,"10":12345678901234567891,"__proto__":1E+2}'))).toBe(
    '{"10":12345678901234567891,"9":1.0,"__proto__":1E+2}',
  );
});

test("nesting is refused just past the limit, and a long value is no trouble", () => {
  const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
  expect(parseJson(nested(MAX_JSON_DEPTH))).toBeDefined();
  expect(parseJson(nested(MAX_JSON_DEPTH + 1))).toBeUndefined();
  expect(parseJson(JSON.stringify("\n".repeat(2 ** 22)))).toHaveLength(2 ** 22);
});

test("text is ordered as its UTF-8 bytes are", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "é", "\uffee", "🔑", "🔒"), maxLength: 3 });
  const property = fc.property(text, text, (a, b) => {
    expect(Math.sign(compareUtf8(a, b))).toBe(Buffer.compare(Buffer.from(a), Buffer.from(b)));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
