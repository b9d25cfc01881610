import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { compile, errorOf, MemoryHost, render } from "./memory-host.js";

// What no recording can hold: our own functions, and those that depend on the time, the pod or chance.

test("shellQuote brings any value back exactly through sh", async () => {
  const unit = fc.constantFrom(..."'\"`$()\\\n\r\t *!#;é🔑a");
  const values = fc.sample(fc.string({ unit }), { seed: 1, numRuns: 300 });
  const host = new MemoryHost({ "api/x": { values } });
  const script = await render(`{{ range secret "api/x" "values" }}printf '%s\\0' {{ shellQuote . }}\n{{ end }}`, {
    host,
  });
  expect(execFileSync("sh", { input: script }).toString().split("\0")).toEqual([...values, ""]);
});

test.for([
  [
    '{{ secret "secret/app" "port" | shellQuote }} {{ secret "secret/app" "nested" | shellQuote }}',
    `'5432' '{"a":"x","b":2}'`,
  ],
  ['{{ timestamp }} {{ timestamp "unix" }}', "2024-02-05T15:04:09Z 1707145449"],
  [
    '{{ timestamp "Monday Mon January Jan Janet _2 __2 002 02/01/06 3:4:5 PM pm" }}',
    "Monday Mon February Feb Janet  5  36 036 05/02/24 3:4:9 PM pm",
  ],
  ['{{ timestamp "15:04:05.000000 05.999 -07:00 _2006" }}', "15:04:09.120000 09.12 +00:00 _2024"],
  ['{{ upper "a" }} {{ list 1 2 | last }} {{ "" | default "d" }} {{ sha512sum "" | trunc 8 }}', "A 2 d cf83e135"],
  ['{{ contains "b" (list "b") }} {{ split "," "a,b" }} {{ trim "x" "xax" }} {{ slice "abc" 1 }}', "true [a b] a bc"],
  ['{{ keys (dict "b" 1 "a" 2) }} {{ values (dict "b" 1 "a" 2) }}', "[a b] [2 1]"],
  [
    '{{ sockaddr "GetPrivateIP" }}|{{ sockaddr "GetPublicIP" }}|{{ sockaddr "GetInterfaceIP" `"eth0"` }}',
    "10.1.2.3||10.1.2.3",
  ],
  [
    '{{ sockaddr `GetAllInterfaces | exclude "name" "^lo$" | include "type" "ipv6" | limit 1 | join "address" ","` }}',
    "fe80::1",
  ],
  ['{{ repeat 50000 "a" | regexMatch "^(a+)+b$" }} {{ "a" | regexReplaceAll "(a)" "$constructor|$1" }}', "false |a"],
])("%s gives %s", async ([text, expected]) => {
  expect(await render(text)).toBe(expected);
});

test.for([
  ['{{ b64dec "!" }}', "not padded base64"],
  ['{{ b32dec "ME=====" }}', "not padded base32"],
  ['{{ secret "secret/odd" "nothing" | shellQuote }}', "There is no value here"],
  ['{{ shellQuote "\\x00" }}', "NUL"],
  ['{{ sockaddr "GetDefaultInterfaces" }}', "It knows GetAllInterfaces"],
  ['{{ writeToFile "/mnt/secrets/a" "" "" "rw" "x" }}', "not octal"],
  ['{{ writeToFile "/etc/passwd" "" "" "0644" "x" }}', "MIMIR_FILE t:1:1: /etc/passwd: Outside the secret folder."],
  ['{{ file "/etc/passwd" }}', "MIMIR_FILE t:1:1: /etc/passwd"],
])("%s is refused", async ([text, reason]) => {
  expect((await errorOf(text)).message).toContain(reason);
});

test("writeToFile hands over the bytes, mode and flags, and file reads bytes", async () => {
  const host = new MemoryHost();
  const text =
    '{{ "\\xff" | writeToFile "/mnt/secrets/a" "vault" "vault" "0400" }}' +
    '{{ "b" | writeToFile "/mnt/secrets/b" "" "" "4644" "append,newline" }}{{ file " /mnt/secrets/a " | base64Encode }}';
  expect(await render(text, { host })).toBe("/w==");
  expect(Object.fromEntries(host.files)).toEqual({
    "/mnt/secrets/a": { bytes: Buffer.from([0xff]), mode: 0o400, append: false },
    "/mnt/secrets/b": { bytes: Buffer.from("b\n"), mode: 0o644, append: true },
  });
});

test("random values differ between agents, and do not make a file change on every refresh", async () => {
  const text =
    '{{ randAlphaNum 20 }} {{ randNumeric 3 }} {{ randInt 5 7 }} {{ shuffle "aéc" | len }} {{ randBytes 3 }} {{ uuidv4 }} {{ randAscii 2 }}';
  const template = await compile(text);
  const host = new MemoryHost();
  const first = template.render(host).toString();
  expect(first).toMatch(
    /^[a-z\d]{20} \d{3} [56] 4 [a-z\d+/]{4} [\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12} [ -~]{2}$/i,
  );
  expect(template.render(host).toString()).toBe(first);
  expect(await render(text)).not.toBe(first);
});

test("the local time follows the agent's TZ, through a change to summer time", async () => {
  const host = Object.assign(new MemoryHost(), { env: (name) => (name === "TZ" ? "Europe/Oslo" : undefined) });
  const text = '{{ now }}|{{ (now).AddDate 0 2 0 }}|{{ (toDate "2006-01-02 15:04" "2024-03-31 02:30").UTC }}';
  expect((await render(text, { host })).split("|")).toEqual([
    "2024-02-05 16:04:09.12 +0100 CET",
    "2024-04-05 16:04:09.12 +0200 CEST",
    "2024-03-31 01:30:00 +0000 UTC",
  ]);
});

test("a template may name 100 time zones, each as often as it likes", async () => {
  const inZones = (count) => `{{ range until 300 }}{{ dateInZone "" 0 (print "Zone/" (mod . ${count})) }}{{ end }}.`;
  expect(await render(inZones(100))).toBe(".");
  expect((await errorOf(inZones(101))).message).toContain("limit of 100 different time zones");
});
