import { execFileSync } from "node:child_process";
import { MIMIR } from "./scratch.js";

const scripts = {};

export function completionScript(shell) {
  scripts[shell] ??= execFileSync(MIMIR[0], [MIMIR[1], "completion", shell], { encoding: "utf8" });
  return scripts[shell];
}

export const COMPLETION_FILES = { "app.yaml": "", "out.yaml": "", "output/file": "" };

/** A line as it is typed among those files, and the one word that it completes to, if any. */
export const COMPLETIONS = [
  ["mimir li", "lint"],
  ["mimir --vers", "--version"],
  ["mimir ap"],
  ["mimir lint --stri", "--strict"],
  ["mimir lint --strict -o j", "json"],
  ["mimir inject --output=y", "yaml"],
  ["mimir webhook --log-level wa", "warn"],
  ["mimir render --engine h", "handlebars"],
  ["mimir lint ap", "app.yaml"],
  ["mimir inject -f ap", "app.yaml"],
  ["mimir run --once --secrets ap", "app.yaml"],
  ["mimir run --out ou", "output"],
  ["mimir run --name ap"],
  ["mimir doctor ap"],
  ["mimir agent st", "status"],
  ["mimir agent status --js", "--json"],
  ["mimir completion f", "fish"],
  ["mimir help doc", "doctor"],
];
