import { isWithin, parseStorePath } from "../../../base/paths.ts";
import { ENV_FILE, hasEnvFile, type Plan } from "../../../plan/plan.ts";
import { OWN_FOLDER } from "../../../plan/pod-layout.ts";
import type { Injection } from "../../annotations/injection.ts";
import { VOLUMES } from "../../patch/volumes.ts";
import type { VolumeMount } from "../../pod/pod.ts";
import { Folders } from "../../pod/sorted-paths.ts";

/** What admission knows of one secrets volume's contents. It cannot see the keys of a secret, or into a ConfigMap. */
export interface RenderedPaths {
  files: Set<string>;
  folders: Folders;
  /** The folders that hold a file for each key of a secret. */
  keyFolders: Set<string>;
}

/** Gives a volume's paths by its name, or undefined if it holds no secrets. */
export type RenderedIn = (volume: string) => RenderedPaths | undefined;

/** Few pods need the paths, so they are worked out when they are first asked for. */
export function renderedPathsOf(injection: Injection): RenderedIn {
  const { plan, vaultLayout } = injection;
  const folders = vaultLayout?.folders ?? [{ name: VOLUMES.secrets, mountPath: plan.mountPath }];
  const folderOf = new Map(folders.map(({ name, mountPath }) => [name, mountPath]));
  const known = new Map<string, RenderedPaths>();
  let files: string[] | undefined;
  return (volume) => {
    const folder = folderOf.get(volume);
    if (folder === undefined) return undefined;
    files ??= filesOf(plan);
    if (!known.has(volume)) known.set(volume, pathsIn(folder, files, plan));
    return known.get(volume);
  };
}

/** Relative to the plan's `mountPath`, or absolute. */
function filesOf(plan: Plan): string[] {
  const names = [...plan.templates.map(({ name }) => name), ...(hasEnvFile(plan) ? [ENV_FILE] : [])];
  const pathByName = new Map(names.map((name) => [name, name]));
  for (const { name, path } of plan.files) if (path !== undefined) pathByName.set(name, path);
  return [...pathByName.values(), ...(plan.tokenFiles ?? [])];
}

function pathsIn(folder: string, all: string[], plan: Plan): RenderedPaths {
  const files = [
    ...(folder === plan.mountPath ? all.filter((path) => path[0] !== "/") : []),
    ...all.filter((path) => isWithin(folder, path)).map((path) => path.slice(folder.length + 1)),
  ];
  const keyFolders = plan.secrets.map(({ path }) => parseStorePath(path, "secrets").path);
  return {
    files: new Set(files),
    folders: new Folders([...keyFolders.map((path) => `${path}/`), ...files]),
    keyFolders: new Set(keyFolders),
  };
}

/** Whether `path` is a folder that Mimir puts a new one in place of at each change. */
export const isReplacedFolder = (path: string, { folders }: RenderedPaths): boolean =>
  isWithin("..data", path) || folders.has(path);

/** The part of a secrets volume that a mount shows, as a path below the app's folder. Empty for all of it. */
export function partMounted({ subPath, subPathExpr }: VolumeMount): string {
  const names = String(subPath || subPathExpr || "").split("/");
  const path = names.filter((name) => name !== "" && name !== ".");
  return path.slice(path[0] === OWN_FOLDER ? 1 : 0).join("/");
}
