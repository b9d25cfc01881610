import { posix } from "node:path";
import { COMPUTED, ShellScript } from "./shell-words.ts";

/** These run the program that follows their own options. */
const WRAPPERS = /^(busybox|command|env|exec|ionice|nice|nohup|setsid|taskset|time|timeout|watch|xargs)$/;
const NOT_A_PROGRAM = /^[-\d]|=|^[^a-z$]*$/;

const MOST_DEPTH = 8;

/** The programs and script files that a shell command runs. One that has `COMPUTED` in it cannot be told. */
export function programsOf(command: string, depth = 0): string[] {
  const { commands, functions } = new ShellScript(command);
  const programs = commands.flatMap((words) => runBy(words, depth));
  return [...new Set(programs)].filter((program) => !functions.has(program));
}

function runBy([program, ...args]: string[], depth: number): string[] {
  if (!program) return [];
  return depth < MOST_DEPTH ? [program, ...runInTurn(posix.basename(program), args, depth + 1)] : [COMPUTED];
}

function runInTurn(name: string, args: string[], depth: number): string[] {
  const from = (index: number): string[] => (index < 0 ? [] : runBy(args.slice(index), depth));
  if (/^(ba|a)?sh$|^(source|\.|node)$/.test(name)) return interpreted(name, args, depth);
  if (name === "eval") return programsOf(args.join(" "), depth);
  if (name === "trap" && args[0] !== "-") return programsOf(args[0] ?? "", depth);
  if (name === "find") return from(args.findIndex((_, index) => args[index - 1] === "-exec"));
  // `command -v` only asks whether there is such a program.
  if (!WRAPPERS.test(name) || (name === "command" && /^-v$/i.test(args[0] ?? ""))) return [];
  return from(args.findIndex((word) => !NOT_A_PROGRAM.test(word)));
}

function interpreted(name: string, args: string[], depth: number): string[] {
  const inline = args.findIndex((word) => /^-[a-z]*c[a-z]*$/.test(word));
  if (name.endsWith("sh") && inline >= 0) return programsOf(args[inline + 1] ?? "", depth);
  const script = args.find((word) => !word.startsWith("-"));
  return [script?.startsWith("/") ? script : COMPUTED];
}
