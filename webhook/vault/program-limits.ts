import { posix } from "node:path";
import { IN_BIN } from "./image-programs.ts";

export type Doubt = [reason: string, remedy: string];

const TRY_IT = "Try it with `kubectl exec -c mimir-agent`.";

/** Arguments that work in Vault's image, and not in the BusyBox that `npm run image` takes from Debian. */
const LACKING: Record<string, [argument: RegExp, ...Doubt][]> = {
  wget: [
    [/^-[cqS]*T|^--timeout/, "The agent's wget may fail on -T and --timeout.", "Write: timeout 5 wget ..."],
    [
      /^https:/i,
      "The agent's wget checks no certificate, and not every HTTPS server accepts it.",
      "Use curl in a mapped image.",
    ],
  ],
  nc: [[/^-[a-z]*[nuvz]/, "The agent's nc may lack -n, -u, -v and -z.", "Leave them out."]],
};

/** Their long options are their own text, another program's, or known to work. */
const ANY_LONG_OPTION = /^(\[\[?|busybox|echo|env|find|kill|nohup|printf|setsid|a?sh|test|time|timeout|wget|xargs)$/;

/** What may go wrong when one of the image's own programs is given these arguments. */
export function limitsOf([program = "", ...args]: string[]): Doubt[] {
  const name = posix.basename(program);
  if (!IN_BIN.has(name)) return [];
  const options = args.slice(0, args.includes("--") ? args.indexOf("--") : undefined);
  const lacking = (LACKING[name] ?? []).filter(([argument]) => options.some((each) => argument.test(each)));
  const doubts = lacking.map(([, ...doubt]): Doubt => doubt);
  if (name === "pgrep" || name === "pkill") return suitsPgrep(args) ? [] : [pgrepDoubt(name)];
  if (!ANY_LONG_OPTION.test(name) && options.some((each) => isGnuOption(name, each)))
    doubts.push([`BusyBox's ${name} may lack an option that the command gives it.`, TRY_IT]);
  if (/^ch(own|grp)$/.test(name) && /(^|:)(?!root\b)[a-z]/.test(args.find((each) => each[0] !== "-") ?? ""))
    doubts.push(["The agent's image knows no user or group of Vault's by name.", "Write the number, as in 100:1000."]);
  return doubts;
}

const isGnuOption = (name: string, option: string): boolean =>
  /^--[a-z]/.test(option) || (name.endsWith("grep") && /^-[a-z]*P/.test(option));

/** As image/pgrep reads them. */
function suitsPgrep(args: string[]): boolean {
  const isKnown = (each: string, index: number): boolean =>
    /^(-[fxo\d]|-[\dA-Z]{2}.*|--signal|-?\$.*)$/.test(each) || args[index - 1] === "--signal";
  return args.slice(0, -1).every(isKnown);
}

const pgrepDoubt = (name: string): Doubt => [
  `The agent's ${name} takes only a signal, -f, -x and -o, each by itself and before the pattern.`,
  "Write it so.",
];
