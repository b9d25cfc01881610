import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import dotenv from "dotenv";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeEnvFile } from "../../agent/variables/env-formats.ts";
import { scratch } from "../support/scratch.js";

const HERE = import.meta.dirname;

const run = (program, args, options) =>
  execFileSync(program, args, { encoding: "utf8", maxBuffer: 2 ** 28, ...options });
const fromLines = (lines) => Object.fromEntries(lines.map((line) => /^([^=]*)=(.*)$/s.exec(line).slice(1)));

const shell =
  (...program) =>
  (file, cwd) =>
    fromLines(
      run(program[0], [...program.slice(1), "-c", '. "$1" && exec /usr/bin/env -0', "sh", file], { cwd })
        .split("\0")
        .slice(0, -1),
    );

const PYTHON_DOTENV = "import dotenv, json, sys; print(json.dumps(dotenv.dotenv_values(sys.argv[1])))";

const READERS = [
  ["shell", "dash", shell("dash")],
  ["shell", "bash", shell("bash")],
  ["shell", "busybox sh", shell("busybox", "sh")],
  ["dotenv", "npm's dotenv", (file) => dotenv.parse(readFileSync(file))],
  ["dotenv", "python-dotenv", (file) => JSON.parse(run("/usr/bin/python3", ["-c", PYTHON_DOTENV, file]))],
  [
    "docker",
    "Docker's parser",
    (file) => fromLines(JSON.parse(run("go", ["run", ".", file], { cwd: join(HERE, "docker") }))),
  ],
  [
    "systemd",
    "systemd's parser",
    (file) => fromLines(JSON.parse(run("/usr/bin/python3", [join(HERE, "systemd.py"), file]))),
  ],
  [
    "properties",
    "Java's Properties",
    (file) =>
      fromLines(
        run("java", [join(HERE, "ReadProperties.java"), file])
          .trim()
          .split("\n")
          .map((line) => Buffer.from(line, "base64").toString()),
      ),
  ],
  ["json", "JSON.parse", (file) => JSON.parse(readFileSync(file, "utf8"))],
];

const SYNTAX = [
  ..."'\"`\\$#=:;!{}() \t\n\r\f\v\0\x01\x1c\x7f\x85\xa0\u2028\ufeff\uffffnué世🔑",
  "$(touch x)",
  "${HOME}",
  "$HOME",
  "export ",
  "\nA=b",
];
const piece = fc.oneof(
  { arbitrary: fc.constantFrom(...SYNTAX), weight: 5 },
  fc.string({ unit: "binary", maxLength: 2 }),
  fc.constant("word"),
);
const VALUES = fc.sample(
  fc.array(piece, { maxLength: 6 }).map((parts) => parts.join("")),
  { seed: 7, numRuns: 6000 },
);

const variable = (value, index = 0) => ({ name: `V${index}`, value, path: "secret/app", key: `key${index}` });

function holds(format, value) {
  try {
    return Boolean(encodeEnvFile([variable(value)], format));
  } catch (error) {
    if (error.code !== "MIMIR_VARIABLE") throw error;
    return false;
  }
}

test.each(READERS)(
  "every value that %s accepts comes back exactly through %s",
  { timeout: 300_000 },
  (format, _, read) => {
    const variables = [...VALUES, "x".repeat(65_000)].filter((value) => holds(format, value)).map(variable);
    expect(variables.length).toBeGreaterThan(VALUES.length / 2);
    const folder = scratch({ file: encodeEnvFile(variables, format) });
    const result = read(join(folder, "file"), folder);
    expect(variables.filter(({ name, value }) => result[name] !== value).slice(0, 5)).toEqual([]);
    expect([result.A, readdirSync(folder)]).toEqual([undefined, ["file"]]);
  },
);

test.each(READERS.map(([format]) => format))("%s holds the passwords that people really have", (format) => {
  for (const value of ["", "it's", 'say "hi"', "p@ss'w\"o$rd", "a#b c", "C:\\new", " padded ", "grüße 🔑"])
    expect(holds(format, value), value).toBe(true);
  expect(holds(format, "-----BEGIN-----\nabc\n-----END-----\n")).toBe(format !== "docker");
});

test.each(
  [
    ["shell", "a\0b", "holds a NUL"],
    ["dotenv", "${HOME}", "holds ${"],
    ["dotenv", "'\"#", "holds a mix of quotes"],
    ["docker", "a\nb", "holds a line end"],
    ["docker", "x".repeat(65_536), "is over 64 KiB"],
    ["systemd", "\ufeff", "holds a byte-order mark"],
  ].map(([format, value, flaw]) => [format, flaw, value]),
)("%s refuses a value that %s, naming the key", (format, flaw, value) => {
  expect(() => encodeEnvFile([variable(value)], format)).toThrow(`secret/app: The key "key0" ${flaw}`);
});
