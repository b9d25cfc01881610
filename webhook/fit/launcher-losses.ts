import { APP_MOUNT_PATHS } from "../../plan/runtime-volume.ts";
import { isShellName } from "../../plan/variable-names.ts";
import { amountOf } from "../annotations/values.ts";
import type { Container } from "../pod/pod.ts";
import type { FitContext } from "./context.ts";
import type { NamedReference } from "./references.ts";

// The launcher's shell takes about 2 MiB of the runtime volume.
const LEAST_VOLUME_SIZE = "8Mi";

/** A shell overwrites these two as it starts, and to ODBC `PWD` is the password. */
const passesThroughShell = (name: string): boolean => isShellName(name) && name !== "PWD" && name !== "IFS";

/** The names of the references that these texts use as `$(NAME)`. To the kubelet, `$$` is a plain `$`. */
export function expandedNames(fields: unknown[], references: NamedReference[]): Set<string | undefined> {
  const [names, used] = [new Set(references.map(({ name }) => name)), new Set<string>()];
  const text = names.size > 0 ? fields.flat().join("\n") : "";
  // No regular expression, whose matches would cost several times as much in a text that has millions.
  for (let at = 0; at < text.length; at++) {
    if (text[at] !== "$" || text[++at] !== "(") continue;
    const start = at + 1;
    while (at + 1 < text.length && text[at + 1] !== ")" && text[at + 1] !== "$") at++;
    const name = text[at + 1] === ")" ? text.slice(start, at + 1) : "";
    if (names.has(name)) used.add(name);
  }
  return used;
}

/**
 * Why a container that `fileKeyRef` serves could be worse off with the launcher as well, as the end of a sentence.
 * Undefined if nothing in its spec says so.
 */
export function launcherLoss(
  container: Container,
  references: NamedReference[],
  { spec, injection }: FitContext,
): string | undefined {
  const { command, args, env = [], envFrom, volumeMounts } = container;
  if (!Array.isArray(command) || command.length === 0) return "the container states no command";
  if (!injection.launcher) return "the launcher annotation turns it off";
  // For an image's oddly named variables the launcher uses env, which would take it for one more and print them all.
  if (String(command[0]).includes("=")) return "its program's path has = in it";
  const names = env.map(({ name }) => name);
  if (!names.every(passesThroughShell) || new Set(names).size < names.length || envFrom?.length)
    return "a shell may not pass all of its variables on as they are (envFrom, or an unusual or repeated name)";
  const paths = volumeMounts?.map(({ subPathExpr }) => subPathExpr);
  const expanded = expandedNames([command, args, env.map(({ value }) => value), paths], references);
  if (references.some(({ name }) => expanded.has(name))) return "the kubelet needs the value for a $(NAME)";
  if (runsOtherCommands(container)) return "its exec probes and hooks may need the value";
  // Some sandboxed runtimes have no subPath mounts, and a profile may list the programs that can run.
  if (spec.runtimeClassName || [container, spec].some(isConfined))
    return "its runtime class or security profile may not allow it";
  const small = amountOf(injection.volumeSize) < amountOf(LEAST_VOLUME_SIZE);
  return small ? `volume-size is under ${LEAST_VOLUME_SIZE}` : undefined;
}

/** The probe that Mimir adds for `on-change: restart` reads no variable. */
function runsOtherCommands({ livenessProbe, readinessProbe, startupProbe, lifecycle }: Container): boolean {
  const handlers = [livenessProbe, readinessProbe, startupProbe, lifecycle?.postStart, lifecycle?.preStop];
  return handlers.some((handler) => handler?.exec && handler.exec.command?.[0] !== `${APP_MOUNT_PATHS.bin}/sh`);
}

const isConfined = ({ securityContext }: Pick<Container, "securityContext">): boolean =>
  securityContext?.appArmorProfile?.type === "Localhost" ||
  securityContext?.seccompProfile?.type === "Localhost" ||
  Boolean(securityContext?.seLinuxOptions?.type);
