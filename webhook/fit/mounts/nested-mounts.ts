import { posix } from "node:path";
import { filePathFlaw, foldersOf, MAX_PATH_BYTES } from "../../../base/paths.ts";
import { POD_LIMITS } from "../../limits.ts";
import { isSingleFile, type Mounted, type Nesting } from "./mount-table.ts";
import { partMounted, type RenderedPaths } from "./rendered-paths.ts";

export interface Objection {
  is: "impossible" | "doubtful";
  reason: string;
  /** A remedy besides moving one of the two mounts. */
  alternative?: string;
}

/** What becomes of one mount in another. The agent makes a mount point, which is an empty folder, where one is needed. */
export type Outcome = { is: "fine" | "needs a mount point" } | Objection;

const FINE: Outcome = { is: "fine" };

const impossible = (reason: string, alternative?: string): Outcome => ({ is: "impossible", reason, alternative });

const cannotMount = (inner: Mounted, because: string, alternative?: string): Outcome =>
  impossible(`It cannot have ${inner.label}, since ${because}.`, alternative);

/** `rendered` is given if `outer` is a mount of a secrets volume. */
export function outcomeOf(nesting: Nesting, rendered: RenderedPaths | undefined): Outcome {
  const { outer, inner, below } = nesting;
  if (below === "") return atOnePath(outer, inner);
  if (outer.kind === "file") return cannotMount(inner, `${outer.path} is a file`);
  if (rendered && outer.mount && partMounted(outer.mount) === "") return amongSecrets(nesting, rendered);
  switch (outer.mountPoints) {
    case "runtime":
      return FINE;
    case "kernel":
      return cannotMount(inner, `${outer.path} is the kernel's`);
    case "kubelet":
      if (inner.kind !== "file") return FINE;
      return cannotMount(
        inner,
        `Kubernetes can mount only folders inside ${outer.label}`,
        "Mount that volume's files one by one, with subPath.",
      );
    case "nobody":
      return cannotMount(inner, `${outer.label} is read-only, and has no place for it`, withoutReadOnly(outer));
    case "perhaps":
      return {
        is: "doubtful",
        reason: `It starts only if ${outer.label}, which is read-only, holds ${below} already, for ${inner.label}.`,
        alternative: `Make sure of an empty ${inner.kind === "file" ? "file" : "folder"} of that name there.`,
      };
  }
}

/** For a mount that needs a mount point, in a container that starts before the agent can make it. */
export function beforeAgent({ outer, inner }: Nesting, writtenEarly: Set<string>): Outcome {
  const mayBeMade = writtenEarly.has(outer.mount?.name ?? "");
  return {
    is: mayBeMade ? "doubtful" : "impossible",
    reason: `It needs a place for ${inner.label}, and starts before the agent can make one in ${outer.path}.`,
    alternative: withoutReadOnly(outer),
  };
}

const withoutReadOnly = ({ mount }: Mounted): string | undefined =>
  mount?.readOnly && !mount.subPath ? "Remove readOnly from that mount." : undefined;

function atOnePath(first: Mounted, second: Mounted): Outcome {
  if (first.mount) return impossible(`It already mounts the volume ${first.mount.name} at ${first.path}.`);
  if (!first.replaceable) return cannotMount(second, `it has ${first.label} already`);
  const coversFile = first.kind === "file" && !(second.mount && isSingleFile(second.mount));
  return coversFile ? cannotMount(second, `${first.path} is a file`) : FINE;
}

function amongSecrets(nesting: Nesting, rendered: RenderedPaths): Outcome {
  const [{ outer, inner, below }, { files, folders }] = [nesting, rendered];
  // No file of Mimir's lies deeper.
  const top = below.split("/", POD_LIMITS.pathDepth.most + 2).join("/");
  const file = [...foldersOf(top.slice(0, MAX_PATH_BYTES + 1)), below].find((path) => files.has(path));
  // A mount can cover what Mimir renders, if it is of the same kind.
  if (file === below && inner.kind !== "folder") return FINE;
  if (file !== undefined) return cannotMount(inner, `${outer.path}/${file} is a file that Mimir writes`);
  if (folders.has(below)) return inner.kind === "file" ? cannotMount(inner, "Mimir makes a folder there") : FINE;
  return outer.mountPoints === "runtime" ? FINE : inReadOnlySecrets(nesting, rendered);
}

function inReadOnlySecrets({ outer, inner, below }: Nesting, { folders, keyFolders }: RenderedPaths): Outcome {
  // It may cover a key's file.
  if (inner.kind !== "folder" && keyFolders.has(posix.dirname(below))) return FINE;
  const top = below.split("/", 1)[0] as string;
  if (folders.has(top)) {
    return cannotMount(inner, `Mimir replaces ${outer.path}/${top} whenever a file changes`);
  }
  if (filePathFlaw(below)) return cannotMount(inner, `its path below ${outer.path} ${filePathFlaw(below)}`);
  if (inner.kind === "folder") return { is: "needs a mount point" };
  return cannotMount(
    inner,
    `${outer.path} is read-only, and Mimir makes a place there only for what is sure to be a folder`,
    inner.mount && "Mount the whole volume, with no subPath, and give a hostPath the type Directory.",
  );
}
