import fc from "fast-check";
import { expect, test } from "vitest";
import { printable } from "../../base/printable.ts";

test("letters of any script and line ends stay as they are", () => {
  expect(printable("é 密码 كلمة 🔑\nnext")).toBe("é 密码 كلمة 🔑\nnext");
});

test("escaped JSON means the same, and holds no control or format character", () => {
  const unit = fc.oneof(fc.integer({ min: 0, max: 0x206f }), fc.integer({ min: 0xd800, max: 0xe01ff }));
  const text = fc.string({ unit: unit.map((code) => String.fromCodePoint(code)), size: "large" });
  const property = fc.property(text, (value) => {
    const json = printable(JSON.stringify(value));
    expect(JSON.parse(json)).toBe(value);
    expect(json).not.toMatch(/[\p{Cc}\p{Cf}\u2028\u2029]/u);
  });
  fc.assert(property, { seed: 1 });
});
