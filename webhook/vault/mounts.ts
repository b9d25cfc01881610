import { posix } from "node:path";
import { quoted } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import { countEntries } from "../limits.ts";
import { VOLUMES } from "../patch/volumes.ts";
import { hidesAgent, normalised, SERVICE_ACCOUNT_PATH, sameFolder } from "../pod/mount-paths.ts";
import { isInjected, type PodSpec, type Volume, type VolumeMount } from "../pod/pod.ts";
import { enclosingPaths } from "../pod/sorted-paths.ts";
import { mountPathsIn } from "./json-patch.ts";
import type { Settings } from "./settings.ts";

/** What the agent mounts besides the folders that it writes to. */
export interface Mounts {
  volumes: Volume[];
  mounts: VolumeMount[];
  /** The token in the volume that `agent-service-account-token-volume-name` names. */
  tokenFile?: string;
  /** The paths of `mounts`, and of any mounts that a JSON patch or the API server adds. */
  readable: string[];
  /** Those of them that are not known to be read-only. */
  writable: string[];
}

export function readMounts(spec: PodSpec, settings: Settings, folders: VolumeMount[], findings: Findings): Mounts {
  const { pod, variant } = settings;
  const secrets = [
    { name: "extra-secrets", folder: "custom", secretName: pod["agent-extra-secret"] },
    { name: `${variant.product}-tls-secrets`, folder: "tls", secretName: pod["tls-secret"] },
  ].filter(({ secretName }) => secretName);
  const configMap = pod["agent-configmap"];
  const configs =
    configMap === undefined ? [] : [{ name: `${variant.product}-config`, configMap: { name: configMap } }];
  const named = namedToken(spec, settings, findings);
  const account = named?.mount ?? appMounts(spec).find(({ mountPath }) => sameFolder(mountPath, SERVICE_ACCOUNT_PATH));
  const wanted = [
    ...secrets.map(({ name, folder }) => ({ name, mountPath: `${variant.root}/${folder}`, readOnly: true })),
    ...configs.map(({ name }) => ({ name, mountPath: configFolderOf(settings), readOnly: true })),
    ...(account ? [{ name: account.name, mountPath: account.mountPath, readOnly: true }] : []),
    ...copiedMounts(spec, settings, findings),
  ];
  // Keep one mount for each path. On reinvocation the copied mounts include the secrets folders themselves.
  const taken = new Set(folders.map(({ mountPath }) => normalised(mountPath)));
  const mounts = wanted.filter(({ mountPath }) => taken.size < taken.add(normalised(mountPath)).size);
  const patched = mountPathsIn([pod["agent-json-patch"], pod["agent-init-json-patch"]]);
  const paths = [
    ...(spec.automountServiceAccountToken === false ? [] : [SERVICE_ACCOUNT_PATH]),
    ...mounts.map(({ mountPath }) => mountPath),
    ...patched,
  ];
  return {
    volumes: [...secrets.map(({ name, secretName }) => ({ name, secret: { secretName } })), ...configs],
    mounts,
    tokenFile: named?.file,
    readable: [...new Set(paths.map(normalised))],
    writable: [...new Set([...writableAmong(mounts, spec), ...patched].map(normalised))],
  };
}

export const configFolderOf = ({ variant }: Settings): string => `${variant.root}/configs`;

// The kubelet mounts these read-only, whatever the mount says.
const READ_ONLY_KINDS = ["configMap", "secret", "projected", "downwardAPI", "image"];

function writableAmong(mounts: VolumeMount[], { volumes }: PodSpec): string[] {
  const fixed = new Set(
    volumes?.filter((each) => READ_ONLY_KINDS.some((kind) => kind in each)).map(({ name }) => name),
  );
  return mounts.filter(({ name, readOnly }) => !readOnly && !fixed.has(name)).map(({ mountPath }) => mountPath);
}

const appMounts = (spec: PodSpec): VolumeMount[] => spec.containers.flatMap(({ volumeMounts }) => volumeMounts ?? []);

function namedToken(
  spec: PodSpec,
  { pod, keyOf, variant }: Settings,
  findings: Findings,
): { mount: VolumeMount; file: string } | undefined {
  const name = pod["agent-service-account-token-volume-name"];
  if (name === undefined) return undefined;
  const sources = [spec.volumes?.find((volume) => volume.name === name)?.projected?.sources ?? []].flat();
  const path = sources.map((source) => source?.serviceAccountToken?.path).find((each) => typeof each === "string");
  if (path === undefined) {
    const reason = `The pod has no projected volume ${name} with a serviceAccountToken.`;
    const remedy = "Add it, or remove the annotation: Mimir brings a token of its own.";
    findings.refuseValue(keyOf("agent-service-account-token-volume-name"), reason, remedy);
    return undefined;
  }
  const host = variant.product === "vault" ? "vault.hashicorp.com" : "openbao.openbao.org";
  const inApp = appMounts(spec).find((mount) => mount.name === name && !hidesAgent(mount.mountPath));
  const mountPath = inApp?.mountPath ?? `/var/run/secrets/${host}/serviceaccount`;
  return { mount: { name, mountPath }, file: posix.join("/", mountPath, path) };
}

function copiedMounts(spec: PodSpec, { pod, keyOf }: Settings, findings: Findings): VolumeMount[] {
  const name = pod["agent-copy-volume-mounts"];
  if (name === undefined) return [];
  const place = keyOf("agent-copy-volume-mounts");
  const source = [...spec.containers, ...(spec.initContainers ?? [])].find((each) => each.name === name);
  if (!source) {
    const reason = `The pod has no container ${quoted(name)}, so nothing is copied.`;
    findings.warn({ code: "MIMIR_CONTAINER_UNKNOWN", place, reason, remedy: "Correct the name." });
  }
  const mounts = (source?.volumeMounts ?? []).filter(
    (mount) => !/serviceaccount/i.test(mount.mountPath) && mount.name !== VOLUMES.runtime,
  );
  for (const { mountPath } of mounts.filter((mount) => hidesAgent(mount.mountPath))) {
    const reason = `A mount at ${mountPath} would hide the agent's own files, so it is not copied.`;
    findings.warn({
      code: "MIMIR_MOUNT_CONFLICT",
      place,
      reason,
      remedy: "If the agent needs it, mount it elsewhere.",
    });
  }
  // Each of the two injected containers gets a copy, unless an earlier call has given it one.
  const given = (spec.initContainers ?? []).filter(isInjected).flatMap(({ volumeMounts }) => volumeMounts ?? []);
  const copies = Math.max(0, 2 * mounts.length - given.length);
  return countEntries(copies, place, findings) ? mounts.filter(({ mountPath }) => !hidesAgent(mountPath)) : [];
}

/** Refuses paths outside the agent's mounts. Such a file could only have come from a custom Vault Agent image. */
export function checkReachable(files: [place: string, path?: string][], folders: string[], findings: Findings): void {
  const named = files.filter((file): file is [string, string] => file[1] !== undefined);
  if (named.length === 0) return;
  const reachable = new Set(folders);
  // Outer paths come first, so each is settled before those in it.
  for (const [path, outer] of enclosingPaths(new Set([...folders, ...named.map(([, path]) => path)]))) {
    if (reachable.has(outer)) reachable.add(path);
  }
  for (const [place, path] of named) {
    if (reachable.has(path)) continue;
    findings.refuse({
      code: "MIMIR_PATH_INVALID",
      place,
      reason: `${path} is in none of the agent's volumes.`,
      remedy: "Bring the file with tls-secret, agent-extra-secret or agent-copy-volume-mounts.",
    });
  }
}
