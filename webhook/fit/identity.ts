import { type Plan, TOKEN_MODE } from "../../plan/plan.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { Container, PodSpec, SecurityContext } from "../pod/pod.ts";
import type { Context } from "./context.ts";

/** The user that Mimir's image names. */
const IMAGE_USER = 65532;

const GROUP_READ = 0o040;
const OTHER_READ = 0o004;

export type Identity = Pick<SecurityContext, "runAsUser" | "runAsGroup">;

export const userOf = (container: Identity | undefined, spec: PodSpec): number | undefined =>
  container?.runAsUser ?? spec.securityContext?.runAsUser;

const groupOf = (container: Identity | undefined, spec: PodSpec): number | undefined =>
  container?.runAsGroup ?? spec.securityContext?.runAsGroup;

/**
 * Who the injected containers run as. Nothing is fixed unless the pod forces it, because OpenShift assigns its own
 * range: a pod that runs as root forces it, and so do files that only their owner can read, and a signal.
 */
export function identityFor(
  plan: Plan,
  signalled: Container | undefined,
  { spec, placement, injection: { layout }, findings }: Context,
): Identity {
  const { targets } = placement;
  const modes = [plan.perms, ...plan.files.flatMap(({ perms }) => perms ?? [])];
  if (plan.tokenFiles?.some((path) => !path.startsWith("/"))) modes.push(TOKEN_MODE);
  const closed = [...new Set(modes)].filter((mode) => !(mode & OTHER_READ));
  const identity = layout?.identity ?? forcedIdentity(spec, closed.length > 0 ? targets : [], signalled);
  for (const container of targets) {
    const mode = closed.find((candidate) => !canRead(container, candidate, identity, spec));
    if (mode === undefined) continue;
    const user = userOf(container.securityContext, spec);
    findings.warn({
      code: "MIMIR_FILE_UNREADABLE",
      place: `container ${container.name}`,
      reason: `It ${user === undefined ? "names no runAsUser, so it may not" : "cannot"} read files of mode 0${mode.toString(8)}.`,
      remedy:
        layout?.remedies.unreadable ??
        `Give every reader the same runAsUser, or set fsGroup and ${PREFIX}perms: "0440".`,
    });
  }
  return identity;
}

function forcedIdentity(spec: PodSpec, owners: Container[], signalled: Container | undefined): Identity {
  const identity = appIdentity(spec, owners);
  const peer = signalled && userOf(signalled.securityContext, spec);
  if (peer !== undefined) identity.runAsUser = peer;
  else if (userOf(identity, spec) === 0) identity.runAsUser = IMAGE_USER;
  return identity;
}

/** The first app that names a user other than root decides; the main containers come before the init containers. */
function appIdentity(spec: PodSpec, targets: Container[]): Identity {
  const apps = [...spec.containers.filter((container) => targets.includes(container)), ...targets];
  const { runAsUser, runAsGroup } = apps.find((app) => userOf(app.securityContext, spec))?.securityContext ?? {};
  return { ...(runAsUser && { runAsUser }), ...(runAsGroup !== undefined && { runAsGroup }) };
}

function canRead({ securityContext: app }: Container, mode: number, owner: Identity, spec: PodSpec): boolean {
  const user = userOf(app, spec);
  const dropped = app?.capabilities?.drop ?? [];
  if (user === 0 && !dropped.includes("ALL") && !dropped.includes("DAC_OVERRIDE")) return true;
  if (user === (userOf(owner, spec) ?? IMAGE_USER)) return true;
  const group = groupOf(app, spec);
  const sharesGroup =
    spec.securityContext?.fsGroup !== undefined || (group !== undefined && group === groupOf(owner, spec));
  return Boolean(mode & GROUP_READ) && sharesGroup;
}

/** Meets the restricted Pod Security profile, unless the app that has to be signalled runs as root. */
export function securityContextFor(identity: Identity, spec: PodSpec): SecurityContext {
  return {
    ...identity,
    runAsNonRoot: identity.runAsUser !== 0,
    allowPrivilegeEscalation: false,
    readOnlyRootFilesystem: true,
    capabilities: { drop: ["ALL"] },
    // A container's profile would override the one that the pod chose.
    ...(!spec.securityContext?.seccompProfile && { seccompProfile: { type: "RuntimeDefault" } }),
  };
}
