import type { Fault } from "../base/errors.ts";
import { parseAuthPath, parseStoreNamespace } from "../base/store-values.ts";
import { readAuthConfig } from "../plan/auth-config.ts";
import type { AuthSettings, FileSettings } from "../plan/plan.ts";
import type { Block } from "./block.ts";
import type { Context } from "./context.ts";
import { OWNER_REMEDY } from "./templates.ts";
import { modeOf, scalarOf, TEXT } from "./types.ts";

export interface Login {
  type: string;
  auth: AuthSettings;
  namespace?: string;
  /** The file with the token for kubernetes or jwt auth, in place of the one that Mimir projects. */
  tokenFile?: string;
  /** Credentials that the configuration holds, under the names by which the login finds them. */
  variables: Record<string, string>;
  block: Block;
}

export type Sink = FileSettings & { path: string };

const PLAIN_TOKEN = "Remove it, and guard the file with its mode.";

export function readAutoAuth(autoAuth: Block, context: Context): { login?: Login; sinks: Sink[] } {
  const method = autoAuth.only("method", autoAuth.labelledBlocks("method"));
  if (!method) {
    const remedy = 'Add one, such as method "kubernetes" { config = { role = "app" } }.';
    autoAuth.refuse(undefined, { code: "MIMIR_VALUE_INVALID", reason: "auto_auth has no method.", remedy });
  }
  // JSON configurations often write "sinks": [{"sink": {...}}].
  const listed = autoAuth
    .blocks("sinks")
    .flatMap((each) => (each.keys.includes("sink") ? each.labelledBlocks("sink") : each));
  const login = method && readMethod(method, context);
  const sinks = [...autoAuth.labelledBlocks("sink"), ...listed].flatMap((sink) => readSink(sink, context) ?? []);
  autoAuth.accept("enable_reauth_on_new_credentials");
  autoAuth.reportUnknown();
  return { login, sinks };
}

function readMethod(method: Block, { plan, paths }: Context): Login | undefined {
  const type = method.get("type", TEXT) ?? method.label?.toLowerCase();
  const mountPath = method.parse("mount_path", method.get("mount_path", TEXT), parseAuthPath);
  const namespace = method.parse("namespace", method.get("namespace", TEXT), parseStoreNamespace) || undefined;
  const block = method.merged("config");
  method.accept("min_backoff", "max_backoff", "exit_on_err");
  method.unsupported(["wrap_ttl"], "the agent needs the token itself.", PLAIN_TOKEN);
  method.reportUnknown();
  if (type === undefined) {
    const remedy = 'Write it as method "kubernetes" { ... }.';
    return method.refuse(undefined, { code: "MIMIR_VALUE_INVALID", reason: "The method has no type.", remedy });
  }
  const keys = block.keys.slice(0, MOST_KEYS);
  const config = Object.fromEntries(keys.map((key) => [key, settingOf(block, key)]));
  // Each fault comes back with its key as its place.
  const { auth, tokenFile, files, secrets, problems, warnings } = readAuthConfig({
    type,
    mountPath,
    config,
    allowMetadata: plan.allowMetadata,
    typePlace: TYPE,
    placeOf: (key) => key,
  });
  for (const fault of problems) {
    if (fault.place === TYPE) method.refuse("type", inFile(fault));
    else block.refuse(fault.place, inFile(fault));
  }
  for (const fault of warnings) block.warn(fault.place, inFile(fault));
  for (const [key] of files) paths.input(block, key);
  const variables = Object.fromEntries(secrets.map(({ variable, value }) => [variable, value]));
  return { type, auth: { ...auth, audience: plan.auth.audience }, namespace, tokenFile, variables, block: method };
}

// No method has a tenth as many.
const MOST_KEYS = 200;

/** Stands for the method's own type. No key of `config` has it, since those are in lower case. */
const TYPE = "TYPE";

function settingOf(config: Block, key: string): unknown {
  const value = config.rawValue(key);
  return value && (scalarOf(value) ?? value);
}

const CODES: Partial<Record<Fault["code"], Fault["code"]>> = {
  MIMIR_ANNOTATION_UNSUPPORTED: "MIMIR_CONFIG_UNSUPPORTED",
  MIMIR_ANNOTATION_IGNORED: "MIMIR_CONFIG_IGNORED",
  MIMIR_ANNOTATION_UNKNOWN: "MIMIR_CONFIG_IGNORED",
};

/** A line and a column do not say which key is meant, least of all one that is missing. */
function inFile({ code, place, reason, remedy }: Fault): Omit<Fault, "place"> {
  return { code: CODES[code] ?? code, reason: place === TYPE ? reason : `config.${place}: ${reason}`, remedy };
}

function readSink(sink: Block, { paths }: Context): Sink | undefined {
  if ((sink.get("type", TEXT) ?? sink.label)?.toLowerCase() !== "file") {
    const remedy = 'Write sink "file" { config = { path = "..." } }.';
    return sink.refuse("type", { code: "MIMIR_VALUE_INVALID", reason: "The only type of sink is file.", remedy });
  }
  const config = sink.merged("config");
  const [path, perms] = [paths.output(config, "path"), modeOf(config, "mode")];
  const protections = ["wrap_ttl", "dh_type", "dh_path", "derive_key", "aad", "aad_env_var"];
  sink.unsupported(protections, "it neither wraps nor encrypts the token in a sink.", PLAIN_TOKEN);
  config.unsupported(["owner", "group", "uid", "gid"], "files belong to the agent's user.", OWNER_REMEDY);
  for (const block of [sink, config]) block.reportUnknown();
  return path === undefined ? undefined : { name: path, path, perms };
}
