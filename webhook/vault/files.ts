import { posix } from "node:path";
import { filePathFlaw, nameAmong, PathClaims, withoutLayout } from "../../base/paths.ts";
import { quoted } from "../../base/words.ts";
import type { FileSettings, InlineTemplate } from "../../plan/plan.ts";
import type { Findings } from "../findings.ts";
import { isTooDeep, overLimit, POD_LIMITS } from "../limits.ts";
import { enclosingPaths } from "../pod/sorted-paths.ts";
import { warnOfReplaced } from "./agent-config.ts";
import type { FileValues, Settings } from "./settings.ts";
import { GO_TRUE } from "./values.ts";

export interface Files {
  /** The folders that the app mounts. The first is the pod-wide `secret-volume-path`. */
  folders: string[];
  templates: InlineTemplate[];
  files: FileSettings[];
}

export const TOKEN_FILE_NAME = "token";

const SOURCES = ["agent-inject-template", "agent-inject-template-file", "agent-inject-secret"] as const;

const sourceOf = (values: FileValues | undefined): string | undefined => SOURCES.find((kind) => values?.[kind]?.trim());

/** The key of the annotation that gives the content of the file `name`. */
export const sourceKey = ({ files, keyOf }: Settings, name: string): string =>
  keyOf(`${sourceOf(files.get(name))}-${name}`);

export function readFiles(settings: Settings, findings: Findings): Files {
  const { pod, variant } = settings;
  const named = [...settings.files].filter(([, values]) => sourceOf(values));
  const main = pod["secret-volume-path"] ?? `${variant.root}/secrets`;
  const paths = [...new Set([main, ...named.flatMap(([, values]) => values["secret-volume-path"] ?? [])])];
  // A folder inside another shares its volume.
  const nested = enclosingPaths(paths);
  const folders = paths.filter((path) => path === main || !nested.has(path));
  if (folders.length > POD_LIMITS.folders.most) {
    findings.refuse(overLimit("folders", "metadata.annotations"));
    return { folders: [main], files: [], templates: [] };
  }
  if (pod["agent-configmap"] !== undefined) {
    // The ConfigMap has the templates. As in vault-k8s, a secret's annotations still bring the volume that they name.
    for (const [name] of named.filter(([, values]) => !values["secret-volume-path"]))
      warnOfReplaced(sourceKey(settings, name), findings);
    return { folders, files: [], templates: [] };
  }
  const files = named.map(([name, values]): FileSettings => {
    const command = values["agent-inject-command"];
    return {
      name,
      path: pathOf(name, folders, settings, findings),
      perms: values["agent-inject-perms"],
      onChange: command === undefined ? undefined : { kind: "exec", command },
    };
  });
  checkClashes(files, settings, findings);
  warnOfTypos(settings, findings);
  return { folders, files, templates: named.map(([name, values]) => templateOf(name, values, settings)) };
}

function templateOf(name: string, values: FileValues, { pod }: Settings): InlineTemplate {
  const [left, right] = [values["agent-template-left-delim"], values["agent-template-right-delim"]];
  const own = values["agent-inject-template"];
  const file = own ? undefined : values["agent-inject-template-file"];
  const body = DEFAULT_BODIES[pod["agent-inject-default-template"] ?? "map"];
  const standard = `{{with secret ${JSON.stringify(withoutLayout(values["agent-inject-secret"] ?? ""))}}}${body}{{end}}`;
  return {
    name,
    text: own || (file ? "" : standard),
    engine: "go",
    file,
    delimiters: (own || file) && (left || right) ? [left || "{{", right || "}}"] : undefined,
    lenient: !values["error-on-missing-key"],
  };
}

/** The same output as vault-k8s's default templates. On KV v2 it includes `data` and `metadata`, which apps parse. */
const DEFAULT_BODIES = {
  map: "{{range $key, $value := .Data}}{{$key}}: {{$value}}\n{{end}}",
  json: "{{toJSON .Data}}\n",
};

function pathOf(name: string, folders: string[], { pod, files, keyOf }: Settings, findings: Findings): string {
  const values = files.get(name) as FileValues;
  // Like vault-k8s, treat a value that is not a boolean as false.
  const keepsCase = GO_TRUE.test(values["preserve-secret-case"] ?? pod["preserve-secret-case"] ?? "");
  const file = values["agent-inject-file"] ?? (keepsCase ? name : name.toLowerCase());
  if (values["secret-volume-path"] === undefined && !filePathFlaw(file)) return file;
  const absolute = posix.join(values["secret-volume-path"] ?? (folders[0] as string), file);
  const path = nameAmong(folders, absolute);
  if (path !== undefined) return path;
  findings.refuse({
    code: "MIMIR_PATH_INVALID",
    place: keyOf(`${values["agent-inject-file"] ? "agent-inject-file" : sourceOf(values)}-${name}`),
    reason: `${quoted(absolute)} is not a plain path of a file in the pod's secret volumes.`,
    remedy: `Give its folder in secret-volume-path-${name}, and a name below that in agent-inject-file-${name}.`,
  });
  return name;
}

function checkClashes(files: FileSettings[], settings: Settings, findings: Findings): void {
  const claims = new PathClaims();
  if (settings.pod["agent-inject-token"]) claims.claimFile(TOKEN_FILE_NAME, settings.keyOf("agent-inject-token"));
  for (const { name, path = name } of files) {
    const place = sourceKey(settings, name);
    if (isTooDeep(path, place, findings)) continue;
    const conflicting = claims.claimFile(path, place);
    if (conflicting === undefined) continue;
    const reason = `Its file ${quoted(path)} clashes with that of ${conflicting}.`;
    findings.refuse({ code: "MIMIR_FILE_CLASH", place, reason, remedy: `Move it with agent-inject-file-${name}.` });
  }
}

/** Warns of per-file annotations that look like mistakes, which vault-k8s accepts silently. */
function warnOfTypos(settings: Settings, findings: Findings): void {
  const { files, keyOf } = settings;
  const known = new Set([...files.keys()].filter((name) => sourceOf(files.get(name))));
  for (const [name, values] of files) {
    const stem = name.replace(/-(version|format)$/, "");
    if (!known.has(name)) {
      const closest = findings.nearest("warnings", name, known);
      const reason = `No secret or template has the name ${quoted(name)}, so it has no effect.`;
      const remedy = closest ? `Did you mean the name ${closest}?` : "Remove it.";
      for (const kind of Object.keys(values)) {
        findings.warn({ code: "MIMIR_FILE_UNKNOWN", place: keyOf(`${kind}-${name}`), reason, remedy });
      }
    } else if (stem !== name && known.has(stem)) {
      const reason = `It asks for a file of its own, ${quoted(name)}, and sets nothing about ${quoted(stem)}.`;
      const remedy =
        "If that is not meant, remove it. A version is ?version=N in the path, and a format is a template.";
      findings.warn({ code: "MIMIR_FILE_DOUBTFUL", place: sourceKey(settings, name), reason, remedy });
    }
  }
}
