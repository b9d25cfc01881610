import { invalid, type Parser } from "../../base/values.ts";
import { nearest, quoted } from "../../base/words.ts";
import { SECRET_KEYS } from "../../plan/auth-config.ts";
import { asText } from "../annotations/read.ts";
import type { Findings } from "../findings.ts";
import { AUTH_CONFIG, FILE_ANNOTATIONS, IGNORED, NEEDLESS, POD_ANNOTATIONS } from "./schema.ts";
import { optInOf, VARIANTS, type Variant } from "./variants.ts";

type Parsed<Table extends Record<string, Parser<unknown>>> = { [Name in keyof Table]?: ReturnType<Table[Name]> };

export type PodValues = Parsed<typeof POD_ANNOTATIONS>;
export type FileValues = Parsed<typeof FILE_ANNOTATIONS>;

export interface Settings {
  variant: Variant;
  /** The pod's own values, over the administrator's defaults. */
  pod: PodValues;
  /** The per-file annotations, by the NAME in `KIND-NAME` as it was typed. */
  files: Map<string, FileValues>;
  /** The `auth-config-*` annotations, by Vault Agent's names for the keys. */
  authConfig: Map<string, string>;
  /** Whether the pod itself has the annotation. */
  has(name: string): boolean;
  /** The full key, under the prefix that the pod used for it. */
  keyOf(name: string): string;
}

const POD_PARSERS = new Map<string, Parser<unknown>>(Object.entries(POD_ANNOTATIONS));
const FILE_KINDS = Object.keys(FILE_ANNOTATIONS) as (keyof typeof FILE_ANNOTATIONS)[];

/** Parses vault-k8s's annotations. The caller has checked that `all` has an `agent-inject`. */
export function readSettings(
  all: Record<string, unknown>,
  defaults: Record<string, string>,
  findings: Findings,
): Settings {
  const { variant } = optInOf(all) as { variant: Variant };
  const keys = keysByName(all);
  const keyOf = (name: string): string => keys.get(name) ?? variant.prefix + name;
  const settings: Settings = {
    variant,
    pod: {},
    files: new Map(),
    authConfig: new Map(),
    has: (name) => keys.has(name),
    keyOf,
  };
  // Sorted, so that the same annotations always give the same plan.
  for (const name of [...new Set([...keys.keys(), ...Object.keys(defaults)])].sort()) {
    const value = keys.has(name) ? all[keyOf(name)] : defaults[name];
    findings.attempt(() => readOne(name, asText(value, keyOf(name)), settings, findings));
  }
  return settings;
}

/** vault-k8s turns the hyphens in an auth method's keys into underscores, so pods use both spellings. */
const hyphenated = (name: string): string => (name.startsWith(AUTH_CONFIG) ? name.replaceAll("_", "-") : name);

const authKeyOf = (name: string): string | undefined =>
  name.startsWith(AUTH_CONFIG) ? name.slice(AUTH_CONFIG.length).replaceAll("-", "_") : undefined;

function keysByName(all: Record<string, unknown>): Map<string, string> {
  const keys = new Map<string, string>();
  for (const { prefix } of VARIANTS.toReversed()) {
    for (const key of Object.keys(all).filter((each) => each.startsWith(prefix))) {
      const name = key.slice(prefix.length);
      keys.set(hyphenated(name), key);
    }
  }
  return keys;
}

function readOne(name: string, text: string, { pod, files, authConfig, keyOf }: Settings, findings: Findings): void {
  const place = keyOf(name);
  const parser = POD_PARSERS.get(name);
  const kind = FILE_KINDS.find((each) => name.startsWith(`${each}-`) && name.length > each.length + 1);
  const authKey = authKeyOf(name);
  if (authKey !== undefined) {
    authConfig.set(authKey, text);
  } else if (parser) {
    Object.assign(pod, { [name]: parser(text, place) });
  } else if (kind) {
    const file = name.slice(kind.length + 1);
    files.set(file, { ...files.get(file), [kind]: FILE_ANNOTATIONS[kind](text, place) });
  } else if (!NEEDLESS.includes(name)) {
    reportUnsupported(name, text, place, findings);
  }
}

function reportUnsupported(name: string, text: string, place: string, findings: Findings): void {
  const names = ([known]: [string, unknown]): boolean =>
    known.endsWith("-") ? name.startsWith(known) : name === known;
  const [, difference] = Object.entries(IGNORED).find(names) ?? [];
  if (!difference) {
    const reason = "vault-k8s ignores it, and so does Mimir.";
    const remedy = findings.lists("warnings") ? suggestion(name) : "";
    findings.warn({ code: "MIMIR_ANNOTATION_UNKNOWN", place, reason, remedy });
  } else if (text !== "" && text.toLowerCase() !== difference.agrees) {
    findings.warn({ code: "MIMIR_ANNOTATION_IGNORED", place, reason: difference.reason, remedy: difference.remedy });
  }
}

/** Names that tutorials have invented, too far from the real ones to be found by spelling. */
const COMMON_MISTAKES = new Map([
  ["vault-addr", "service"],
  ["agent-cpu-limit", "agent-limits-cpu"],
  ["agent-memory-limit", "agent-limits-mem"],
  ["agent-command", "agent-inject-command-NAME"],
]);

function suggestion(name: string): string {
  if (Object.hasOwn(FILE_ANNOTATIONS, name)) return `Did you mean ${name}-NAME?`;
  const closest =
    COMMON_MISTAKES.get(name) ?? nearest(name, [...POD_PARSERS.keys(), ...FILE_KINDS.map((kind) => `${kind}-NAME`)]);
  return closest ? `Did you mean ${closest}?` : "Remove it.";
}

const NO_DEFAULT = ["agent-inject", "agent-inject-status", "agent-configmap"];

/** Parses `--vault-default`, which replaces vault-k8s's injector flags such as `-default-template`. */
export const parseVaultDefault: Parser<[name: string, value: string]> = (text, place) => {
  const [, name = "", value = ""] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
  const authKey = authKeyOf(name);
  if (authKey && SECRET_KEYS.includes(authKey))
    throw invalid(place, `${name} is a secret, which would be copied into every pod.`, "Give it to each pod itself.");
  // What a key may hold depends on each pod's auth type.
  if (authKey) return [hyphenated(name), value];
  const parser = NO_DEFAULT.includes(name) ? undefined : POD_PARSERS.get(name);
  if (!parser) {
    const reason = `${quoted(name || text.split("=")[0] || "")} is not a pod-wide annotation with a value.`;
    throw invalid(place, reason, "Write it without its prefix, as in agent-inject-default-template=json.");
  }
  parser(value, `${place} ${name}`);
  return [name, value];
};
