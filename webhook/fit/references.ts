import { parseStorePath, withoutLayout } from "../../base/paths.ts";
import { invalid } from "../../base/values.ts";
import type { SecretReference } from "../../plan/plan.ts";
import { referenceIn } from "../../plan/runtime-volume.ts";
import type { Findings } from "../findings.ts";
import { VOLUMES } from "../patch/volumes.ts";
import { type Container, type EnvVar, isEmptied } from "../pod/pod.ts";

export interface NamedReference extends SecretReference {
  name: string;
  /** Its place in the container's `env`. */
  index: number;
}

// Does not match `mimir:9009` or `mimir://...`, since `mimir` is a common host name for Grafana Mimir.
const REFERENCE = /^mimir:(?!\d+(?:$|[/,;\s])|\/\/)(.*)$/s;

/** `PATH#KEY` as the user wrote it, even if an earlier admission of this pod has turned it into a `fileKeyRef`. */
function referenceText(variable: EnvVar, recordedFile: string | undefined): string | undefined {
  const { value, valueFrom } = variable;
  if (recordedFile && isEmptied(variable)) return referenceIn(recordedFile);
  const earlier = valueFrom?.fileKeyRef;
  if (earlier?.volumeName === VOLUMES.runtime) return referenceIn(earlier.path);
  const text = typeof value === "string" ? REFERENCE.exec(value.trim())?.[1] : undefined;
  // With neither `#` nor `/` the value is something else, such as the image name `mimir:latest`.
  return text !== undefined && /[#/]/.test(text) ? text : undefined;
}

/** The container's `mimir:PATH#KEY` values. `recorded` holds those of an earlier admission. */
export function referencesOf(
  { name: container, env }: Container,
  findings: Findings,
  recorded?: Map<string, Map<string, string>>,
): NamedReference[] {
  const references: NamedReference[] = [];
  for (const [index, variable] of (env ?? []).entries()) {
    const text = referenceText(variable, variable.value ? undefined : recorded?.get(container)?.get(variable.name));
    if (text === undefined) continue;
    const reference = findings.attempt(() => parseReference(text, `container ${container}: env ${variable.name}`));
    if (reference) references.push({ path: reference.path, key: reference.key, name: variable.name, index });
  }
  return references;
}

// The reference is encoded into a file's path (see `variableFile`), which must stay within Linux's limit.
const LONGEST_REFERENCE = 1000;

function parseReference(text: string, place: string): SecretReference {
  const [, path, key] = /^([^#]*)#(\P{Cc}+)$/u.exec(text) ?? [];
  if (path === undefined || key === undefined || /\p{Cs}/u.test(text)) {
    throw invalid(place, "It names no key.", "Write it as mimir:PATH#KEY.");
  }
  if (Buffer.byteLength(text) > LONGEST_REFERENCE) {
    const reason = `It is over ${LONGEST_REFERENCE} bytes long.`;
    throw invalid(place, reason, "Read the secret in a template.", "MIMIR_LIMIT");
  }
  if (text.slice(0, text.lastIndexOf(")") + 1).includes("$(")) {
    throw invalid(place, "$(NAME) is not expanded in a secret's path.", "Write the path out in full.");
  }
  parseStorePath(path, place);
  return { path: withoutLayout(path), key };
}
