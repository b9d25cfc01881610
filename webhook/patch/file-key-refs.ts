// What a pod that uses `fileKeyRef` carries besides the variables themselves: a check of its kubelet, and a record from
// which a variable can be restored.
import { isDeepStrictEqual } from "node:util";
import {
  type Container,
  type EnvVar,
  isEmptied,
  isInjected,
  type Pod,
  type PodSpec,
  type VolumeMount,
} from "../pod/pod.ts";
import { containersOf } from "../pod/resources.ts";
import type { PatchBuilder } from "./builder.ts";
import { VOLUMES } from "./volumes.ts";

/** A variable of one of the pod's own containers, and the file in the runtime volume that the kubelet reads it from. */
export interface FileVariable {
  container: string;
  name: string;
  file: string;
}

/** The kubelet's error names this variable, so the name is the message. */
export const KUBELET_CHECK = "KUBELET_WITH_FILEKEYREF_REQUIRED_BY_MIMIR";
// The app may see the value `$(true)`. Scripts that write their environment to a file and source it then come to no harm.
const UNSET = "true";
const CHECK_PATH = "/.mimir/kubelet-check";
const RECORD = "FILEKEYREF_RECORD_";

/**
 * A kubelet that lacks `fileKeyRef`, by its age or a feature gate, sets such a variable to "" and starts the app. This
 * makes it refuse instead. An optional key that is absent leaves a variable unset, so a `$(NAME)` of it stays as it is
 * written. On such a kubelet it expands to "", and an empty variable in a `subPathExpr` is an error.
 */
function kubeletCheck(file: string): { env: EnvVar[]; volumeMounts: VolumeMount[] } {
  // With `./` no webhook of Mimir's, however old, takes this for one of the app's variables.
  const fileKeyRef = { volumeName: VOLUMES.runtime, path: `./${file}`, key: "ABSENT", optional: true };
  const mount = { name: VOLUMES.runtime, mountPath: CHECK_PATH, subPathExpr: `$(${KUBELET_CHECK})`, readOnly: true };
  return {
    env: [
      { name: UNSET, valueFrom: { fileKeyRef } },
      { name: KUBELET_CHECK, value: `$(${UNSET})` },
    ],
    volumeMounts: [mount],
  };
}

/** Whether this is part of the check or the record, and so not a variable that the pod's author wrote. */
export const isBookkeeping = (variable: EnvVar): boolean => {
  const { name, valueFrom } = variable;
  if (name === UNSET) return isEmptied(variable) || valueFrom?.fileKeyRef?.volumeName === VOLUMES.runtime;
  return name === KUBELET_CHECK || name.startsWith(RECORD);
};

/** The files that an earlier admission gave to variables, by container and then by name. */
export function recordedFiles({ initContainers }: PodSpec): Map<string, Map<string, string>> {
  const env = (initContainers ?? []).filter(isInjected).flatMap((container) => container.env ?? []);
  const files = new Map<string, Map<string, string>>();
  for (const { value } of env.filter(({ name }) => name.startsWith(RECORD))) {
    const [, container = "", name = "", file] = /^([^/]*)\/([^=]*)=([^=]*)/.exec(String(value)) ?? [];
    if (file !== undefined) files.set(container, (files.get(container) ?? new Map()).set(name, file));
  }
  return files;
}

/**
 * The check needs a file to read, so it cannot go to the first injected container. A second one holds back the whole
 * pod. Without that, each container that has such a variable gets its own check.
 */
export function ensureCheckAndRecord(patch: PatchBuilder<Pod>, variables: FileVariable[], injected: Container[]): void {
  if (variables.length === 0 && !containersOf(patch.draft.spec).some(hasCheckOrRecord)) return;
  const [recorder, second] = injected.map(({ name }) => name);
  const fileToCheck = new Map(variables.map(({ container, file }) => [second ?? container, file]));
  // Recorded in the spec, since an old webhook that drops `fileKeyRef` leaves nothing else of the reference.
  const record = variables.map(({ container, name, file }, index) => ({
    name: RECORD + index,
    value: `${container}/${name}=${file}`,
  }));
  for (const list of ["initContainers", "containers"] as const) {
    for (const [index, { name, env, volumeMounts }] of (patch.draft.spec[list] ?? []).entries()) {
      const file = fileToCheck.get(name);
      const check = file ? kubeletCheck(file) : { env: [], volumeMounts: [] };
      const [envPath, mountsPath] = ["env", "volumeMounts"].map((field) => ["spec", list, index, field]) as [
        Path,
        Path,
      ];
      replaceItems(patch, envPath, indexed(env, isBookkeeping), name === recorder ? record : check.env);
      replaceItems(patch, mountsPath, indexed(volumeMounts, isCheckMount), check.volumeMounts);
    }
  }
}

type Path = (string | number)[];

const isCheckMount = ({ mountPath }: VolumeMount): boolean => mountPath === CHECK_PATH;

const hasCheckOrRecord = ({ env, volumeMounts }: Container): boolean =>
  Boolean(env?.some(isBookkeeping) || volumeMounts?.some(isCheckMount));

const indexed = <Item>(items: Item[] | undefined, chosen: (item: Item) => boolean): [number, Item][] =>
  [...(items ?? []).entries()].filter(([, item]) => chosen(item));

function replaceItems(patch: PatchBuilder<Pod>, list: Path, had: [number, object][], wanted: object[]): void {
  if (had.length === wanted.length && had.every(([, item], at) => isDeepStrictEqual(item, wanted[at]))) return;
  patch.removeItems(
    list,
    had.map(([index]) => index),
  );
  for (const item of wanted) patch.insert(list, item);
}
