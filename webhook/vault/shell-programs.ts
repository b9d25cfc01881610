import { posix } from "node:path";
import { COMPUTED, ShellScript } from "./shell-words.ts";

/** These run the program that follows their own options. */
const WRAPPERS = /^(busybox|command|env|exec|ionice|nice|nohup|setsid|taskset|time|timeout|watch|xargs)$/;
const NOT_A_PROGRAM = /^[-\d]|=|^[^a-z$]*$/;
/** A wrapper and one of its options, whose value is the next word. */
const TAKES_VALUE = /^(env -u|exec -a|timeout -s|time -[fo]|xargs -[aEI])$/;

const MOST_DEPTH = 8;

/**
 * Each program or script file that a shell command runs, followed by its arguments. A program that has `COMPUTED` in
 * it cannot be told.
 */
export function callsOf(command: string, depth = 0): string[][] {
  const { commands, functions } = new ShellScript(command);
  return commands.flatMap((words) => runBy(words, depth)).filter(([program = ""]) => !functions.has(program));
}

export const programsIn = (calls: string[][]): string[] => [...new Set(calls.map(([program = ""]) => program))];

function runBy(words: string[], depth: number): string[][] {
  const [program, ...args] = words;
  if (!program) return [];
  return depth < MOST_DEPTH ? [words, ...runInTurn(posix.basename(program), args, depth + 1)] : [[COMPUTED]];
}

function runInTurn(name: string, args: string[], depth: number): string[][] {
  if (/^(ba|a)?sh$|^(source|\.|node)$/.test(name)) return interpreted(name, args, depth);
  if (name === "eval") return callsOf(args.join(" "), depth);
  if (name === "trap" && args[0] !== "-") return callsOf(args[0] ?? "", depth);
  if (name === "find") return execsOf(args).flatMap((words) => runBy(words, depth));
  if (name === "awk") return args.some((word) => /\bsystem ?\(|\| ?getline/.test(word)) ? [[COMPUTED]] : [];
  return runBy(wrappedBy(name, args), depth);
}

function wrappedBy(name: string, args: string[]): string[] {
  // `command -v` only asks whether there is such a program.
  if (!WRAPPERS.test(name) || (name === "command" && /^-v$/i.test(args[0] ?? ""))) return [];
  const start = args.findIndex((word, at) => !NOT_A_PROGRAM.test(word) && !TAKES_VALUE.test(`${name} ${args[at - 1]}`));
  return start < 0 ? [] : args.slice(start);
}

function execsOf(args: string[]): string[][] {
  const execs: string[][] = [];
  for (const word of args) {
    if (word === "-exec") execs.push([]);
    else execs.at(-1)?.push(word);
  }
  return execs;
}

function interpreted(name: string, args: string[], depth: number): string[][] {
  const inline = args.findIndex((word) => /^-[a-z]*c[a-z]*$/.test(word));
  if (name.endsWith("sh") && inline >= 0) return callsOf(args[inline + 1] ?? "", depth);
  const script = args.find((word) => !word.startsWith("-"));
  return [[script?.startsWith("/") ? script : COMPUTED]];
}
