import type { Fault } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import type { FileKeyRef, Launcher, Plan } from "../../plan/plan.ts";
import { APP_MOUNT_PATHS, FILE_KEY, LAUNCH_SCRIPT, RUNTIME_VOLUME, variableFile } from "../../plan/runtime-volume.ts";
import { isShellName } from "../../plan/variable-names.ts";
import { PREFIX } from "../annotations/schema.ts";
import { type FileVariable, recordedFiles } from "../patch/file-key-refs.ts";
import { VOLUMES } from "../patch/volumes.ts";
import type { Container, EnvVar } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import type { FitContext } from "./context.ts";
import { clusterHas, FIRST_MINOR, oldNodeNote } from "./features.ts";
import { expandedNames, launcherLoss } from "./launcher-losses.ts";
import { type NamedReference, referencesOf } from "./references.ts";

const SCRIPT = `${APP_MOUNT_PATHS.launcher}/${LAUNCH_SCRIPT}`;

export interface Environment extends Pick<Plan, "fileKeyRefs" | "launchers"> {
  /** The containers that get a secret as an environment variable. */
  readers: Container[];
  fileVariables: FileVariable[];
}

/** Delivers secrets as environment variables: by `fileKeyRef` where the kubelet has it, by a launcher script, or by both. */
export function setUpEnvironment(context: FitContext): Environment {
  const { placement, injection, policy, findings } = context;
  const kubeletCan = policy.fileKeyRef && clusterHas("fileKeyRef", policy);
  const recorded = recordedFiles(context.spec);
  const fileVariables: FileVariable[] = [];
  const fileKeyRefs = new Map<string, FileKeyRef>();
  const launchers: Launcher[] = [];
  const apps = new Set(placement.apps);
  const readers = placement.later.filter((container) => {
    const references = referencesOf(container, findings, recorded);
    const all = injection.allVariables && apps.has(container);
    if (all || (references.length > 0 && !kubeletCan)) {
      launchers.push(wrapInLauncher(container, references, all, context));
      return true;
    }
    if (references.length === 0) return false;
    const loss = launcherLoss(container, references, context);
    const optional = loss === undefined;
    for (const reference of references) {
      const variable = useFileKeyRef(container, reference, optional, context);
      fileVariables.push(variable);
      addFileKeyRef(fileKeyRefs, variable.file, reference, optional);
    }
    launchers.push(...launcherBesideFileKeyRef(container, references, loss, context));
    return true;
  });
  for (const container of placement.earlier) {
    for (const { name } of referencesOf(container, findings, recorded)) findings.refuse(tooEarly(container, name));
  }
  return {
    readers,
    fileVariables,
    fileKeyRefs: fileKeyRefs.size > 0 ? [...fileKeyRefs.values()] : undefined,
    launchers: launchers.length > 0 ? launchers : undefined,
  };
}

/** Containers share a file, so it is optional only if none of them depends on it. */
function addFileKeyRef(
  files: Map<string, FileKeyRef>,
  file: string,
  { path, key }: FileKeyRef,
  optional: boolean,
): void {
  if (!optional) files.set(file, { path, key });
  else if (!files.has(file)) files.set(file, { path, key, optional });
}

/**
 * The launcher gives the app the values that `fileKeyRef` cannot carry, which is then `optional`. That stays all the
 * same, since only it reaches `kubectl exec`.
 */
function launcherBesideFileKeyRef(
  container: Container,
  references: NamedReference[],
  loss: string | undefined,
  context: FitContext,
): Launcher[] {
  if (loss) context.findings.note(limitedValues(container, references, loss));
  // Since our first call, another webhook may have added a probe, or wrapped the command in its turn.
  const wrapped = [container.command, container.args].flat().includes(SCRIPT);
  if (loss && !wrapped) return [];
  if (!wrapped) wrapCommand(container.name, container.command ?? [], context);
  const settable = references.filter(({ name }) => isShellName(name));
  return [launcherFor(container.name, settable, false, context)];
}

function useFileKeyRef(
  container: Container,
  reference: NamedReference,
  optional: boolean,
  { appEdits }: FitContext,
): FileVariable {
  const { name, index } = reference;
  const fileKeyRef = {
    volumeName: VOLUMES.runtime,
    path: variableFile(reference),
    key: FILE_KEY,
    ...(optional && { optional }),
  };
  appEdits.edit(container.name, ["env", index], { name, valueFrom: { fileKeyRef } });
  return { container: container.name, name, file: fileKeyRef.path };
}

function wrapInLauncher(
  container: Container,
  references: NamedReference[],
  all: boolean,
  context: FitContext,
): Launcher {
  const { appEdits, policy, findings } = context;
  const { name, command, args, env } = container;
  const own = Array.isArray(command) ? command.slice(command[1] === SCRIPT ? 2 : 0) : [];
  if (own.length === 0) findings.refuse(noCommand(container, all, policy));
  const refuse = (variable: string, problem: Pick<Fault, "reason" | "remedy">): void =>
    findings.refuse({ code: "MIMIR_VARIABLE", place: `container ${name}: env ${variable}`, ...problem });
  const expanded = expandedNames([command, args, env?.map(({ value }) => value)], references);
  for (const reference of references) {
    const problem = launchProblem(reference, expanded);
    if (problem) refuse(reference.name, problem);
    // On reinvocation another webhook may have asked for the launcher, so undo the `fileKeyRef` of our first call.
    if (!container.env?.[reference.index]?.value) {
      appEdits.edit(name, ["env", reference.index], {
        name: reference.name,
        value: `mimir:${reference.path}#${reference.key}`,
      });
    }
  }
  for (const variable of (container.env ?? []).filter(isOddlyNamedSecret)) {
    refuse(variable.name, {
      reason: "The launcher may have to pass a variable of this name on as an argument, and this one is a Secret's.",
      remedy: "Name it with letters, digits and _.",
    });
  }
  wrapCommand(name, own, context);
  return launcherFor(name, references, all, context);
}

function wrapCommand(name: string, command: string[], { appEdits }: FitContext): void {
  appEdits.edit(name, ["command"], [appEdits.shell(name), SCRIPT, ...command]);
}

function launcherFor(name: string, references: NamedReference[], all: boolean, { appEdits }: FitContext): Launcher {
  appEdits.mountFromRuntimeVolume(name, RUNTIME_VOLUME.launcher(name), APP_MOUNT_PATHS.launcher);
  const variables = references.map(({ index: _, ...variable }) => variable);
  return { container: name, all, variables, checkPath: true };
}

const isOddlyNamedSecret = ({ name, valueFrom }: EnvVar): boolean =>
  Boolean(valueFrom?.secretKeyRef) && !/^[A-Za-z_]\w*$/.test(name);

function launchProblem(
  { name }: NamedReference,
  expanded: Set<string | undefined>,
): Pick<Fault, "reason" | "remedy"> | undefined {
  if (!isShellName(name)) {
    return {
      reason: "The launcher cannot set a variable of this name.",
      remedy: "Use letters, digits and _, and no shell's own name.",
    };
  }
  if (!expanded.has(name)) return undefined;
  return {
    reason: `The kubelet expands $(${name}) before the launcher has set it.`,
    remedy: "Have the app read the variable itself, or build the whole value in a template.",
  };
}

function noCommand({ name }: Container, all: boolean, policy: Policy): Fault {
  const alternative = all
    ? `leave it out with ${PREFIX}containers, or name each variable as mimir:PATH#KEY in place of ${PREFIX}env`
    : `use Kubernetes 1.${FIRST_MINOR.fileKeyRef} or later with fileKeyRef on`;
  return {
    code: "MIMIR_COMMAND_NEEDED",
    place: `container ${name}`,
    reason:
      "It has no command for the launcher to wrap, and admission never asks a registry for an image's entrypoint.",
    remedy: `Set command to the image's entrypoint and args to its arguments, or ${alternative}.${all ? "" : oldNodeNote("fileKeyRef", policy)}`,
  };
}

function limitedValues({ name }: Container, references: NamedReference[], loss: string): Fault {
  return {
    code: "MIMIR_VARIABLE_LIMITED",
    place: `container ${name}: env ${references[0]?.name}`,
    reason:
      `Only fileKeyRef sets ${listOf(references.map((each) => each.name))}, and it cannot carry an apostrophe, a CR LF, ` +
      `an empty value or a line over 64 KiB: with such a value no new pod starts. The launcher can, but ${loss}.`,
    remedy: "Change that, have the app read a file, or keep such values out of the secret.",
  };
}

function tooEarly({ name }: Container, variable: string): Fault {
  return {
    code: "MIMIR_CONTAINER_ORDER",
    place: `container ${name}: env ${variable}`,
    reason: "The container runs before the secrets are fetched.",
    remedy: "Move it further down initContainers.",
  };
}
