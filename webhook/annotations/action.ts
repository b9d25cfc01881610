import { invalid, type Parser } from "../../base/values.ts";
import { listOf, quoted } from "../../base/words.ts";
import type { Action } from "../../plan/plan.ts";

const SIGNALS = [
  "SIGHUP",
  "SIGUSR1",
  "SIGUSR2",
  "SIGINT",
  "SIGQUIT",
  "SIGTERM",
  "SIGKILL",
  "SIGWINCH",
  "SIGALRM",
  "SIGCONT",
];
const LOOPBACK = ["127.0.0.1", "localhost", "[::1]"];

/** Matches a shell command that has to see the app's processes. */
export const SIGNALLING_COMMAND = /\b(kill|pkill|killall|pidof|pgrep)\b/;

// A command is passed to the shell as one argument, and Linux caps an argument at 128 KiB.
const LONGEST_COMMAND = 64 * 1024;

export const parseAction: Parser<Action | "none"> = (typed, place) => {
  const text = typed.trim();
  const [kind = ""] = text.toLowerCase().split(":", 1);
  const rest = text.slice(kind.length + 1).trim();
  if (text.toLowerCase() === "none") return "none";
  if (text.toLowerCase() === "restart") return { kind: "restart" };
  if (kind === "signal") return signalAction(rest, place);
  if (kind === "http" || kind === "https") return httpAction(text, place);
  if (kind === "exec" && rest !== "" && !rest.includes("\0") && Buffer.byteLength(rest) <= LONGEST_COMMAND) {
    return { kind: "exec", command: rest };
  }
  const remedy =
    "Write signal:SIGHUP:PROCESS, http://127.0.0.1:PORT/path, restart, exec:COMMAND (up to 64 KiB) or none.";
  throw invalid(place, `${quoted(text)} is not an action.`, remedy);
};

function signalAction(text: string, place: string): Action {
  const [, name = "", process] = /^(\w+):\s*(\P{Cc}+)$/u.exec(text) ?? [];
  if (process === undefined) throw invalid(place, "It names no process.", "Write it as signal:SIGHUP:nginx.");
  const signal = `SIG${name.toUpperCase().replace(/^SIG/, "")}`;
  if (SIGNALS.includes(signal)) return { kind: "signal", signal, process };
  throw invalid(place, `${quoted(name)} is not a signal that Mimir sends.`, `Use ${listOf(SIGNALS, "or")}.`);
}

function httpAction(text: string, place: string): Action {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === "http:" && LOOPBACK.includes(url.hostname) && !url.username && !url.password) {
    return { kind: "http", url: url.href };
  }
  const remedy = "Write it as http://127.0.0.1:PORT/path, with no user.";
  throw invalid(place, "It is not a plain HTTP address inside the pod.", remedy);
}
