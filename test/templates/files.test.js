import { expect, test } from "vitest";
import { errorOf, render, renderBytes } from "./memory-host.js";

const TEXT = 'é🔑\r\nkey={{ secret "secret/app" "username" }}\r\n';
const utf16 = (text) => Buffer.from(text, "utf16le");

test.for([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${TEXT}`)],
  ["a string with a mark", `\ufeff${TEXT}`],
  ["UTF-16LE", utf16(`\ufeff${TEXT}`)],
  ["UTF-16BE", utf16(`\ufeff${TEXT}`).swap16()],
  ["UTF-16 without a mark", utf16(TEXT)],
])("a template saved as %s renders like a clean one, and keeps CRLF", async ([, text]) => {
  for (const engine of ["go", "handlebars"]) expect(await render(text, { engine })).toBe("é🔑\r\nkey=webapp\r\n");
});

test("bytes that are not UTF-8 pass through a Go template", async () => {
  expect(await renderBytes(Buffer.from("caf\xe9={{ 1 }}", "latin1"))).toEqual(Buffer.from("caf\xe9=1", "latin1"));
});

test("broken UTF-16 is refused with the remedy", async () => {
  expect((await errorOf(utf16("\ufeffa\n\ud800"))).message).toMatch(/^MIMIR_ENCODING t:2: .* Save it as UTF-8/);
});

test("an empty template gives an empty file", async () => {
  for (const engine of ["go", "handlebars"]) expect(await renderBytes("", { engine })).toEqual(Buffer.alloc(0));
});

test.for([
  [
    "go",
    ["[[", "]]"],
    '{{ .Values.x }} [[- /* c */ -]] [[ secret "secret/app" "username" | printf "%s]]" ]]',
    "{{ .Values.x }}webapp]]",
  ],
  ["go", ["«", "»"], "«if true»a«end»", "a"],
  ["go", ["%%", "%%"], "%% 1 %%%% 2 -%% b", "12b"],
  [
    "handlebars",
    ["[[", "]]"],
    '{{ .Values.x }} {{{y}}} [[#if true]][[secret "secret/app" "username"]][[/if]]',
    "{{ .Values.x }} {{{y}}} webapp",
  ],
])("other delimiters leave braces for Helm (%s, %s)", async ([engine, delimiters, text, expected]) => {
  expect(await render(text, { engine, delimiters })).toBe(expected);
});
