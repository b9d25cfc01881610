import { posix } from "node:path";
import { MimirError } from "../base/errors.ts";
import { decodeText } from "../base/text.ts";
import { quoted } from "../base/words.ts";
import type { Action, FileSettings, InlineTemplate } from "../plan/plan.ts";
import type { Block } from "./block.ts";
import type { Context } from "./context.ts";
import { BOOLEAN, DURATION, modeOf, TEXT, WORDS } from "./types.ts";

export interface ConfigTemplate {
  template: InlineTemplate;
  file: FileSettings;
  /** Where a line and column of the template's text are in the ConfigMap, as `KEY:LINE:COLUMN`. */
  locate(line: number, column: number): string;
  /** Where its command is, in the same form. */
  commandPlace?: string;
}

type Text = Pick<InlineTemplate, "text" | "file" | "origin"> & Pick<ConfigTemplate, "locate">;

const MOST_TEMPLATES = 500;

// Linux caps one argument at 128 KiB.
const MOST_COMMAND_BYTES = 64 * 1024;

export function readTemplates(root: Block, context: Context): ConfigTemplate[] {
  const [usual, plural] = [root.blocks("template"), root.blocks("templates")];
  const blocks = usual.length > 0 ? usual : plural;
  if (usual.length > 0)
    root.ignored(["templates"], "the template blocks replace it.", "Write each as a template block.");
  const remedy = "Write several files from one template, with writeToFile.";
  blocks[MOST_TEMPLATES]?.refuse(undefined, {
    code: "MIMIR_LIMIT",
    reason: `It has over ${MOST_TEMPLATES} templates.`,
    remedy,
  });
  return blocks.slice(0, MOST_TEMPLATES).flatMap((block) => readTemplate(block, context) ?? []);
}

function readTemplate(block: Block, context: Context): ConfigTemplate | undefined {
  const path = context.paths.output(block, "destination");
  const found = textOf(block, context);
  const [left, right] = [block.get("left_delimiter", TEXT), block.get("right_delimiter", TEXT)];
  const delimiters: InlineTemplate["delimiters"] = left || right ? [left ?? "{{", right ?? "}}"] : undefined;
  const lenient = !block.get("error_on_missing_key", BOOLEAN);
  const perms = modeOf(block, "perms");
  const [onChange, commandPlace] = commandOf(block) ?? [];
  block.accept("create_dest_dirs", "error_fatal", "wait");
  block.unsupported(["backup"], "it keeps no old secrets.", "Remove it, or copy the file in the template's command.");
  block.unsupported(["user", "uid", "group", "gid"], "files belong to the agent's user.", OWNER_REMEDY);
  const limits = ["sandbox_path", "function_denylist", "function_blacklist"];
  block.ignored(limits, "templates run no programs, and read only the agent's volumes.", "Remove it.");
  block.reportUnknown("refused");
  if (path === undefined || !found) return undefined;
  const { locate, ...text } = found;
  const template: InlineTemplate = { name: path, engine: "go", ...text, delimiters, lenient };
  return { template, file: { name: path, path, perms, onChange }, locate, commandPlace };
}

export const OWNER_REMEDY = "Remove it, and set agent-run-as-user or agent-run-as-group on the pod.";

function textOf(block: Block, context: Context): Text | undefined {
  const [text, source] = [block.get("contents", TEXT), block.get("source", TEXT)];
  if ((text === undefined) === (source === undefined)) {
    const reason = `The template has ${text ? "both contents and" : "neither contents nor"} a source.`;
    return block.refuse("source", { code: "MIMIR_VALUE_INVALID", reason, remedy: "Give it one of the two." });
  }
  if (text === undefined) return sourceOf(block, context);
  const { file } = block;
  const value = block.rawValue("contents");
  const [line, column] = file.positionOf(value?.at ?? block.at);
  const heredoc = value?.kind === "text" ? value.heredoc : undefined;
  // Escapes shift the columns of a quoted string, so all of it counts as being at its start.
  const locate: Text["locate"] = (inner, across) =>
    heredoc ? `${file.name}:${line + inner}:${across + heredoc.indent}` : `${file.name}:${line}:${column}`;
  return { text, origin: `${file.name}:${line} (contents)`, locate };
}

/** A source in the ConfigMap is read now, so that `mimir lint` and `mimir run` have it too. */
function sourceOf(block: Block, { paths, rules, read }: Context): Text | undefined {
  const file = paths.input(block, "source");
  if (file === undefined) return undefined;
  if (posix.dirname(file) !== rules.folder)
    return { text: "", file, origin: file, locate: () => block.placeOf("source") };
  const key = posix.basename(file);
  const bytes = read(key);
  if (!bytes) {
    const reason = `The ConfigMap ${rules.configMap} has no key ${quoted(key)}.`;
    return block.refuse("source", { code: "MIMIR_CONFIG_MISSING", reason, remedy: "Add it, or correct the name." });
  }
  try {
    return { text: decodeText(bytes, key), origin: key, locate: (line, column) => `${key}:${line}:${column}` };
  } catch (error) {
    if (!(error instanceof MimirError)) throw error;
    return void block.file.problems.push(error.fault);
  }
}

function commandOf(template: Block): [action: Action, place: string] | undefined {
  const exec = template.blocks("exec").at(-1);
  const [own, older] = [exec?.get("command", WORDS), template.get("command", WORDS)];
  const timeouts = [exec && timeoutOf(exec, "timeout"), timeoutOf(template, "command_timeout")];
  const exports = exec ? exportsOf(exec.merged("env")) : "";
  exec?.accept("enabled", "kill_signal", "kill_timeout", "reload_signal", "splay");
  exec?.reportUnknown("refused");
  const [block, words = []] = exec && own ? [exec, own] : [template, older];
  if (!words[0]?.trim()) return undefined;
  // As in Vault Agent, one string with a space is for the shell, and anything else is a program with its arguments.
  const line = words.length === 1 && /\S\s+\S/.test(words[0]) ? words[0] : words.map(shellWord).join(" ");
  const command = exports + line;
  if (Buffer.byteLength(command) <= MOST_COMMAND_BYTES)
    return [{ kind: "exec", command, timeout: timeouts[0] ?? timeouts[1] }, block.placeOf("command")];
  const remedy = "Put the script in the ConfigMap, and run that.";
  return block.refuse("command", { code: "MIMIR_LIMIT", reason: "The command is over 64 KiB long.", remedy });
}

function timeoutOf(block: Block, key: string): number | undefined {
  const timeout = block.get(key, DURATION);
  if (timeout !== 0) return timeout && Math.min(timeout, LONGEST_TIMEOUT);
  const reason = `Mimir cannot honour a ${key} of zero: it waits for each command.`;
  return block.refuse(key, {
    code: "MIMIR_CONFIG_UNSUPPORTED",
    reason,
    remedy: "Give it a limit, or end the command with &.",
  });
}

// The longest that a timer of Node's can wait.
const LONGEST_TIMEOUT = 2 ** 31 - 1;

function exportsOf(env: Block): string {
  const variables = env.get("custom", WORDS) ?? [];
  const filters = ["pristine", "allowlist", "whitelist", "denylist", "blacklist"];
  env.unsupported(
    filters,
    "commands get the agent's variables, less its credentials.",
    "Start the command with env -i or env -u.",
  );
  env.reportUnknown("refused");
  if (variables.every((each) => /^[A-Za-z_]\w*=/.test(each)))
    return variables.map((each) => `export ${shellWord(each)}; `).join("");
  env.refuse("custom", {
    code: "MIMIR_VALUE_INVALID",
    reason: "custom is not a list of variables.",
    remedy: 'Write ["NAME=value"].',
  });
  return "";
}

const shellWord = (word: string): string => (/^[\w./:@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
