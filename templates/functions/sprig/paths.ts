import { posix } from "node:path";
import { BadCall } from "../../failure.ts";
import { Builder } from "../../values/builder.ts";
import { type CallContext, define, type Library, withPrefix } from "../define.ts";
import { env } from "../vault/host-access.ts";

// Node's normalize is quadratic in the number of `..` parts, so length is capped, at 16 times Linux's longest path.
const LONGEST_PATH = 65_536;

function clean(path: string): string {
  if (path.length > LONGEST_PATH) throw new BadCall("is given text too long to be a path");
  return posix.normalize(path).replace(/(?<=.)\/$/s, "");
}

function extension(path: string): string {
  const dot = path.lastIndexOf(".");
  return dot > path.lastIndexOf("/") ? path.slice(dot) : "";
}

const VARIABLE = /\$(?:\{([^}]*)\}|([*#$@!?\d-]|\w+)|\{)/g;

function expandenv(bytes: string, context: CallContext): string {
  const out = new Builder();
  let done = 0;
  for (const { 0: reference, 1: braced, 2: bare, index } of bytes.matchAll(VARIABLE)) {
    // An unclosed brace makes the pattern scan to the end of the text, so the budget is charged for all of it.
    context.run.budget.spendBytes(reference === "${" ? bytes.length : 128);
    out.add(bytes.slice(done, index) + (env(braced ?? bare ?? "", context) ?? ""));
    done = index + reference.length;
  }
  return out.toString() + bytes.slice(done);
}

const portable: Library = {
  base: define(["string"], (path) => (path ? posix.basename(path) || "/" : ".")),
  dir: define(["string"], (path) => clean(path.slice(0, path.lastIndexOf("/") + 1))),
  clean: define(["string"], clean),
  ext: define(["string"], extension),
  isAbs: define(["string"], (path) => path.startsWith("/")),
};

export const paths: Library = {
  ...portable,
  ...withPrefix("os", portable),
  env: define(["string"], (name, context) => env(name, context) ?? ""),
  expandenv: define(["string"], expandenv),
};
