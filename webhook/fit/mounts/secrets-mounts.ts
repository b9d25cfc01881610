import { isWithin } from "../../../base/paths.ts";
import { OWN_FOLDER, OWN_FOLDER_FLAG } from "../../../plan/pod-layout.ts";
import { RUNTIME_VOLUME } from "../../../plan/runtime-volume.ts";
import { PREFIX } from "../../annotations/schema.ts";
import { checkLimits, countEntries } from "../../limits.ts";
import { VOLUMES } from "../../patch/volumes.ts";
import { type Container, isInjected, type VolumeMount } from "../../pod/pod.ts";
import { enclosingPaths } from "../../pod/sorted-paths.ts";
import type { FitContext } from "../context.ts";
import { partMounted, renderedPathsOf } from "./rendered-paths.ts";

/** Mounts the secrets and the single files in the app's containers. Gives whether those mount the agent's own folder. */
export function mountFiles(context: FitContext): boolean {
  const { injection, placement, appEdits } = context;
  const { plan, vaultLayout } = injection;
  const ownFolder = !vaultLayout && canUseOwnFolder(context);
  const ours = { name: VOLUMES.secrets, mountPath: plan.mountPath, ...(ownFolder && { subPath: OWN_FOLDER }) };
  const folders = vaultLayout?.folders ?? [{ ...ours, readOnly: true }];
  if (!canAdd(folders, context)) return ownFolder;
  for (const { name } of placement.targets) {
    for (const folder of folders) appEdits.mount(name, folder);
  }
  mountSingleFiles(context);
  if (ownFolder) for (const container of placement.later) redirectToOwnFolder(container, context);
  if (!vaultLayout && plan.mode !== "init") warnOfFolderSubPaths(context);
  return ownFolder;
}

/** Each container gets each folder and each single file, so a small pod can ask for a patch of any size. */
function canAdd(
  folders: VolumeMount[],
  { injection: { plan }, placement: { targets }, findings }: FitContext,
): boolean {
  const files = plan.files.filter(({ mount }) => mount);
  const paths = new Set([...folders.map(({ mountPath }) => mountPath), ...files.map(({ mount }) => mount)]);
  let [count, length] = [targets.length * (folders.length + files.length), 0];
  for (const text of [...paths, ...files.map(({ name }) => name)]) length += text?.length ?? 0;
  // On a second call they are there already, and have been counted.
  for (const { volumeMounts } of targets) {
    count -= new Set(volumeMounts?.map(({ mountPath }) => mountPath).filter((path) => paths.has(path))).size;
  }
  const place = "metadata.annotations";
  return (
    countEntries(count, place, findings) && checkLimits(place, { addedMountText: targets.length * length }, findings)
  );
}

const secretsMountsOf = ({ volumeMounts }: Container): VolumeMount[] =>
  (volumeMounts ?? []).filter(({ name }) => name === VOLUMES.secrets);

const isInOwnFolder = ({ subPath, subPathExpr }: VolumeMount): boolean =>
  `${subPath || subPathExpr}/`.startsWith(`${OWN_FOLDER}/`);

// A sandbox such as Kata or gVisor keeps a memory volume to itself, so the kubelet's subPath shows an empty folder on the
// node. A runtime class may have any name, so only the usual ones of runtimes that have no sandbox are trusted.
const WITHOUT_SANDBOX = /^(|runc|crun|youki|nvidia(-cdi|-legacy)?)$/;

/** If not, the app mounts the whole volume, whose top-level files change one by one. */
function canUseOwnFolder({ spec, placement, policy, findings }: FitContext): boolean {
  if (placement.later.some((container) => secretsMountsOf(container).some(isInOwnFolder))) return true;
  if (!WITHOUT_SANDBOX.test(spec.runtimeClassName ?? "")) return false;
  // A copy of a pod keeps its image, which may be that of an agent that cannot make the folder.
  const agent = spec.initContainers?.find(isInjected);
  if (agent && agent.image !== policy.agentImage && ![agent.args].flat().includes(OWN_FOLDER_FLAG)) return false;
  const writer = placement.earlier.find((container) => secretsMountsOf(container).some(({ readOnly }) => !readOnly));
  if (!writer) return true;
  findings.warn({
    code: "MIMIR_CONTAINER_ORDER",
    place: `container ${writer.name}`,
    reason: `It may write to ${VOLUMES.secrets} before the agent has made its folder there. So the app mounts the whole volume, whose top-level files change one by one.`,
    remedy: "Make that mount readOnly, or move the container further down initContainers.",
  });
  return false;
}

/** The pod's own mounts of the volume name paths as the app sees them. */
function redirectToOwnFolder({ name, volumeMounts }: Container, { appEdits }: FitContext): void {
  for (const [index, mount] of (volumeMounts ?? []).entries()) {
    if (mount.name !== VOLUMES.secrets || isInOwnFolder(mount)) continue;
    const field = mount.subPathExpr ? "subPathExpr" : "subPath";
    appEdits.edit(name, ["volumeMounts", index, field], mount[field] ? `${OWN_FOLDER}/${mount[field]}` : OWN_FOLDER);
  }
}

function warnOfFolderSubPaths({ injection, placement, findings }: FitContext): void {
  const renderedIn = renderedPathsOf(injection);
  for (const container of placement.later) {
    for (const part of secretsMountsOf(container).map(partMounted)) {
      if (part === "" || !(part === "..data" || renderedIn(VOLUMES.secrets)?.folders.has(part))) continue;
      findings.warn({
        code: "MIMIR_MOUNT_CONFLICT",
        place: `container ${container.name}`,
        reason: `Its subPath mount of the folder ${part} becomes empty when any file changes, since Mimir then replaces that folder.`,
        remedy: `Mount ${VOLUMES.secrets} with no subPath, or place single files with ${PREFIX}mount-NAME.`,
      });
    }
  }
}

/** For a `subPath` that does not exist yet the kubelet makes a folder of root's, which the agent cannot replace. */
export function checkEarlySubPaths(containers: Container[], { injection, findings }: FitContext): void {
  const renderedIn = renderedPathsOf(injection);
  const isWrittenLater = (mount: VolumeMount): boolean => {
    const [rendered, part] = [mount.subPath && renderedIn(mount.name), partMounted(mount)];
    if (!rendered) return false;
    // Plain files can go into a folder of the kubelet's, but a link cannot take its place.
    const isLink = part.startsWith("..") || rendered.folders.has(part.split("/")[0] as string);
    return rendered.files.has(part) || (isLink && !injection.vaultLayout);
  };
  for (const container of containers) {
    for (const mount of (container.volumeMounts ?? []).filter(isWrittenLater)) {
      findings.refuse({
        code: "MIMIR_CONTAINER_ORDER",
        place: `container ${container.name}`,
        reason: `It mounts ${mount.name} by subPath before ${partMounted(mount)} is written, so the kubelet would put an empty folder in its place.`,
        remedy: isInjected(container)
          ? "Remove agent-copy-volume-mounts, or have the app mount the volume with no subPath."
          : "Mount the volume with no subPath, or run the container after the agent.",
      });
    }
  }
}

function mountSingleFiles({ injection: { plan }, placement, appEdits, findings }: FitContext): void {
  const files = plan.files.flatMap(({ name, mount }) => (mount ? { name, mount } : []));
  if (files.length === 0) return;
  const fixed = [plan.mountPath, "/.mimir"];
  const enclosing = enclosingPaths(new Set(files.map(({ mount }) => mount)));
  const taken = new Set<string>();
  for (const { name, mount } of files) {
    for (const target of placement.targets)
      appEdits.mountFromRuntimeVolume(target.name, RUNTIME_VOLUME.mount(name), mount);
    const conflicting =
      fixed.find((path) => isWithin(path, mount) || isWithin(mount, path)) ??
      (taken.has(mount) ? mount : enclosing.get(mount));
    taken.add(mount);
    if (conflicting === undefined) continue;
    findings.refuse({
      code: "MIMIR_MOUNT_CONFLICT",
      place: `${PREFIX}mount-${name}`,
      reason: `${mount} overlaps ${conflicting}, which Mimir mounts too.`,
      remedy: "Choose another path.",
    });
  }
}
