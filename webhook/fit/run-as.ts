import { type Plan, TOKEN_MODE } from "../../plan/plan.ts";
import { PREFIX } from "../annotations/schema.ts";
import { type Container, type PodSpec, type RunAs, userOf } from "../pod/pod.ts";
import type { FitContext } from "./context.ts";

/** The USER of Mimir's image. */
const IMAGE_USER = 65532;

const GROUP_READ = 0o040;
const OTHER_READ = 0o004;

const groupOf = (container: RunAs | undefined, spec: PodSpec): number | undefined =>
  container?.runAsGroup ?? spec.securityContext?.runAsGroup;

/**
 * The user and group of the injected containers. They stay unset where possible, since OpenShift assigns its own. They
 * are set if the pod runs as root, if a file's mode shuts others out, or if the agent must signal the app.
 */
export function runAsFor(
  plan: Plan,
  signalled: Container | undefined,
  { spec, placement, injection: { vaultLayout }, findings }: FitContext,
): RunAs {
  const { targets } = placement;
  const modes = [plan.perms, ...plan.files.flatMap(({ perms }) => perms ?? [])];
  if (plan.tokenFiles?.some((path) => !path.startsWith("/"))) modes.push(TOKEN_MODE);
  const shut = modes.filter((mode) => !(mode & OTHER_READ));
  // Only the group's bit tells such modes apart, so the first mode and the first without that bit stand for all.
  const closed = [shut[0], shut.find((mode) => !(mode & GROUP_READ))].filter((mode) => mode !== undefined);
  const runAs = vaultLayout?.runAs ?? forcedRunAs(spec, closed.length > 0 ? targets : [], signalled);
  for (const container of targets) {
    const mode = closed.find((candidate) => !canRead(container, candidate, runAs, spec));
    if (mode === undefined) continue;
    const user = userOf(container.securityContext, spec);
    findings.warn({
      code: "MIMIR_FILE_UNREADABLE",
      place: `container ${container.name}`,
      reason: `It ${user === undefined ? "names no runAsUser, so it may not" : "cannot"} read files of mode 0${mode.toString(8)}.`,
      remedy:
        vaultLayout?.remedies.unreadable ??
        `Give every reader the same runAsUser, or set fsGroup and ${PREFIX}perms: "0440".`,
    });
  }
  return runAs;
}

function forcedRunAs(spec: PodSpec, owners: Container[], signalled: Container | undefined): RunAs {
  const runAs = appRunAs(spec, owners);
  const peer = signalled && userOf(signalled.securityContext, spec);
  if (peer !== undefined) runAs.runAsUser = peer;
  else if (userOf(runAs, spec) === 0) runAs.runAsUser = IMAGE_USER;
  return runAs;
}

/** Copies the first container that has a user other than root, trying main containers before init containers. */
function appRunAs(spec: PodSpec, targets: Container[]): RunAs {
  const chosen = new Set(targets);
  const apps = [...spec.containers.filter((container) => chosen.has(container)), ...targets];
  const { runAsUser, runAsGroup } = apps.find((app) => userOf(app.securityContext, spec))?.securityContext ?? {};
  return { ...(runAsUser && { runAsUser }), ...(runAsGroup !== undefined && { runAsGroup }) };
}

function canRead({ securityContext: app }: Container, mode: number, owner: RunAs, spec: PodSpec): boolean {
  const user = userOf(app, spec);
  const dropped = app?.capabilities?.drop ?? [];
  if (user === 0 && !dropped.includes("ALL") && !dropped.includes("DAC_OVERRIDE")) return true;
  if (user === (userOf(owner, spec) ?? IMAGE_USER)) return true;
  const group = groupOf(app, spec);
  const sharesGroup =
    spec.securityContext?.fsGroup !== undefined || (group !== undefined && group === groupOf(owner, spec));
  return Boolean(mode & GROUP_READ) && sharesGroup;
}
