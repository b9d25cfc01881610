import type { Fault } from "../../../base/errors.ts";
import { isWithin } from "../../../base/paths.ts";
import { PREFIX } from "../../annotations/schema.ts";
import { VOLUMES } from "../../patch/volumes.ts";
import type { Container, Volume, VolumeMount } from "../../pod/pod.ts";
import type { FitContext } from "../context.ts";
import {
  isSingleFile,
  type Mounted,
  MountTables,
  type Nesting,
  nestingsIn,
  throughRunLink,
  writtenVolumes,
} from "./mount-table.ts";
import { beforeAgent, type Objection, type Outcome, outcomeOf } from "./nested-mounts.ts";
import { isReplacedFolder, type RenderedIn, renderedPathsOf } from "./rendered-paths.ts";
import { checkEarlySubPaths } from "./secrets-mounts.ts";
import { emptiedByChange, workingDirAmongSecrets } from "./working-dir.ts";

const CODE = "MIMIR_MOUNT_CONFLICT";

const MOVE_EITHER = `Move that mount, or Mimir's with ${PREFIX}mount-path or mount-NAME.`;
const MOVE_WORKING_DIR = "Move the workingDir out of the secrets folder.";
const IF_LINKED = "That holds if its image links /var/run to /run, as most do.";
const COPY_LESS =
  "Move that mount, or replace agent-copy-volume-mounts with an agent-json-patch and an agent-init-json-patch " +
  "that add only what the agent needs.";

/** Judges each mount that lies in another, where one of the two is Mimir's. */
export class MountConflicts {
  readonly #mountPoints = new Set<string>();
  readonly #context: FitContext;
  readonly #tables: MountTables;
  readonly #ours: Set<string>;
  readonly #renderedIn: RenderedIn;
  readonly #earlier: Set<Container>;
  #writtenEarly: Set<string> | undefined;

  /** `volumes` are those that injection adds. */
  constructor(context: FitContext, volumes: Volume[]) {
    this.#context = context;
    this.#earlier = new Set(context.placement.earlier);
    this.#ours = new Set([VOLUMES.runtime, ...volumes.map(({ name }) => name)]);
    this.#renderedIn = renderedPathsOf(context.injection);
    this.#tables = new MountTables(context.spec, volumes, this.#renderedIn);
  }

  /** Gives the empty folders that the agent must make among the secrets, if the app's mounts need any. */
  checkApps(): string[] | undefined {
    const { appEdits, injection, placement } = this.#context;
    const remedy = injection.vaultLayout?.remedies.mountTaken ?? MOVE_EITHER;
    for (const container of [...placement.earlier, ...placement.later]) {
      this.#check(container, appEdits.mounts.get(container.name) ?? [], remedy);
    }
    checkEarlySubPaths(placement.earlier, this.#context);
    return this.#mountPoints.size > 0 ? [...this.#mountPoints].sort() : undefined;
  }

  /** Only vault-k8s's annotations bring the pod's own mounts into the injected containers. */
  checkInjected(injected: Container[]): void {
    const { injection, findings } = this.#context;
    if (!injection.vaultLayout) return;
    // A JSON patch may have left anything in their fields.
    const containers = injected.map((container) => ({
      ...container,
      volumeMounts: [container.volumeMounts ?? []].flat().filter((mount) => typeof mount?.mountPath === "string"),
    }));
    for (const container of containers) {
      this.#check(container, [], COPY_LESS);
      const defined = new Set(container.env?.map(({ name }) => name));
      for (const reason of container.volumeMounts.flatMap((mount) => copyProblem(mount, container, defined) ?? [])) {
        findings.refuse({ code: CODE, place: `container ${container.name}`, reason, remedy: COPY_LESS });
      }
    }
    checkEarlySubPaths(containers.slice(0, 1), this.#context);
  }

  #check(container: Container, added: VolumeMount[], remedy: string): void {
    const { findings } = this.#context;
    const table = this.#tables.of(container, added);
    const sure = new Set([...nestingsIn(table), ...workingDirAmongSecrets(container, table)]);
    for (const nesting of [...sure, ...throughLinkOnly(table, [...sure])]) {
      const outcome = this.#outcomeIn(container, nesting);
      if (outcome.is === "needs a mount point") this.#mountPoints.add(nesting.below);
      if (!("reason" in outcome)) continue;
      const fault = faultOf(outcome, container, nesting.inner.isWorkingDir ? MOVE_WORKING_DIR : remedy);
      if (!sure.has(nesting)) findings.warn({ ...fault, reason: `${fault.reason} ${IF_LINKED}` });
      else if (outcome.is === "impossible") findings.refuse(fault);
      else findings.warn(fault);
    }
  }

  #outcomeIn(container: Container, nesting: Nesting): Outcome {
    const outcome = this.#outcomeOf(nesting);
    if (outcome.is !== "needs a mount point" || !this.#earlier.has(container)) return outcome;
    this.#writtenEarly ??= writtenVolumes([...this.#earlier]);
    return beforeAgent(nesting, this.#writtenEarly);
  }

  #outcomeOf(nesting: Nesting): Outcome {
    const ours = [nesting.outer, nesting.inner].flatMap(({ mount }) =>
      mount && this.#ours.has(mount.name) ? mount : [],
    );
    // Single files that overlap Mimir's other mounts are refused once, by their annotation.
    if (ours.length === 0 || (ours.length === 2 && ours.some(isSingleFile))) return { is: "fine" };
    const rendered = this.#renderedIn(nesting.outer.mount?.name ?? "");
    if (nesting.inner.isWorkingDir && rendered && isReplacedFolder(nesting.below, rendered))
      return this.#context.injection.plan.mode === "init" ? { is: "fine" } : emptiedByChange(nesting);
    // The agent makes no mount points in vault-k8s's folders, which are writable unless the pod mounts them itself.
    const isOrdinary = this.#context.injection.vaultLayout && nesting.outer.mountPoints !== "runtime";
    return outcomeOf(nesting, isOrdinary ? undefined : rendered);
  }
}

function faultOf({ reason, alternative }: Objection, { name }: Container, move: string): Fault {
  const remedy = alternative ? `${alternative} Or ${move.replace("Move", "move")}` : move;
  return { code: CODE, place: `container ${name}`, reason, remedy };
}

function throughLinkOnly(table: Mounted[], sure: Nesting[]): Nesting[] {
  if (!table.some(({ path }) => isWithin("/run", path))) return [];
  const known = new Map(sure.map(({ inner, outer }) => [inner, outer]));
  return nestingsIn(table, throughRunLink).filter(({ inner, outer }) => known.get(inner) !== outer);
}

function copyProblem(
  { name, subPathExpr, mountPropagation }: VolumeMount,
  agent: Container,
  defined: Set<string>,
): string | undefined {
  if (mountPropagation === "Bidirectional" && !agent.securityContext?.privileged) {
    return `Its mount of ${name} is Bidirectional, which only a privileged container's may be.`;
  }
  const expression = String(subPathExpr ?? "").replaceAll("$$", "");
  // With no `)` left to end it, each `$(` would be read to the end of the text.
  const uses = expression.slice(0, expression.lastIndexOf(")") + 1).matchAll(/\$\(([^)]+)\)/g);
  const missing = [...uses].find(([, variable]) => !defined.has(variable as string))?.[1];
  return missing && !agent.envFrom
    ? `Its mount of ${name} needs the variable ${missing}, which it does not have.`
    : undefined;
}
