import { listOf } from "../../base/words.ts";
import type { Plan } from "../../plan/plan.ts";
import { APP_MOUNT_PATHS, RESTART_MARKERS, RUNTIME_VOLUME } from "../../plan/runtime-volume.ts";
import { PREFIX } from "../annotations/schema.ts";
import { type Container, gracePeriodOf, type PodSpec, processSharingBlocker, userOf } from "../pod/pod.ts";
import type { FitContext } from "./context.ts";
import { clusterHas, FIRST_MINOR, oldNodeNote } from "./features.ts";

const PROBE_SECONDS = 5;

/** The longest time, in milliseconds, from the agent's writing the restart markers until the kubelet acts. */
export const PROBE_DELAY = RESTART_MARKERS.length * PROBE_SECONDS * 1000;

// Fails once for each restart marker that is not empty. It uses only shell built-ins, as the image may have no tools.
const PROBE = `for token in ${RESTART_MARKERS.map((marker) => `${APP_MOUNT_PATHS.restart}/${marker}`).join(" ")}; do
  if [ -s $token ]; then : >$token; echo "Mimir restarts this container: its secrets have changed."; exit 1; fi
done`;

const restartPolicyOf = (container: Container, spec: PodSpec): string =>
  container.restartPolicy ?? spec.restartPolicy ?? "Always";

const hasOwnProbe = ({ livenessProbe }: Container): boolean =>
  Boolean(livenessProbe) && livenessProbe?.exec?.command?.[0] !== `${APP_MOUNT_PATHS.bin}/sh`;

/** Picks the gentlest restart that the pod allows: an added liveness probe, else SIGTERM, else the whole pod. */
export function setUpRestart(containers: Container[], context: FitContext): Plan["restart"] {
  const { spec, appEdits } = context;
  const takesProbe = (each: Container): boolean => !hasOwnProbe(each) && restartPolicyOf(each, spec) !== "Never";
  const [probed, others] = [containers.filter(takesProbe), containers.filter((each) => !takesProbe(each))];
  if (!canSignal(others, spec)) return restartWholePod(others, context);
  for (const { name } of containers)
    appEdits.mountFromRuntimeVolume(name, RUNTIME_VOLUME.restart(name), APP_MOUNT_PATHS.restart, { writable: true });
  for (const { name } of probed) {
    const exec = { command: [appEdits.shell(name), "-c", PROBE] };
    // The timeout is long so that a busy node restarts nothing.
    appEdits.edit(name, ["livenessProbe"], {
      exec,
      periodSeconds: PROBE_SECONDS,
      timeoutSeconds: 60,
      failureThreshold: RESTART_MARKERS.length,
    });
  }
  for (const { name } of others.filter(({ lifecycle }) => lifecycle?.preStop)) {
    context.findings.warn({
      code: "MIMIR_RESTART_ABRUPT",
      place: `container ${name}`,
      reason: "It has a liveness probe of its own, so it is restarted by SIGTERM, which skips its preStop hook.",
      remedy: "Remove that probe, or use a signal or HTTP action.",
    });
  }
  return {
    probed: probed.map(({ name }) => name),
    signalled: others.map(({ name }) => name),
    grace: gracePeriodOf(spec),
  };
}

/** SIGTERM needs restartPolicy Always, or a clean exit is final, and one known user, which the agent then runs as. */
function canSignal(containers: Container[], spec: PodSpec): boolean {
  if (containers.length === 0) return true;
  const users = new Set(containers.map(({ securityContext }) => userOf(securityContext, spec)));
  const comesBack = containers.every((container) => restartPolicyOf(container, spec) === "Always");
  return comesBack && users.size === 1 && !users.has(undefined) && !processSharingBlocker(spec);
}

function restartWholePod(containers: Container[], { policy, findings }: FitContext): "pod" {
  const fault = {
    place: `${PREFIX}on-change`,
    remedy:
      "A graceful restart needs a restartPolicy other than Never and no livenessProbe; or, beside a probe, " +
      "restartPolicy Always and a runAsUser.",
  };
  const names = listOf(containers.map(({ name }) => name));
  if (clusterHas("restartAllContainers", policy)) {
    const reason = `${names} cannot be restarted gracefully, so all containers restart with no grace period.`;
    findings.warn({ code: "MIMIR_RESTART_ABRUPT", reason, ...fault });
  } else {
    const reason = `${names} cannot be restarted in place before Kubernetes 1.${FIRST_MINOR.restartAllContainers}.${oldNodeNote("restartAllContainers", policy)}`;
    findings.refuse({ code: "MIMIR_ACTION_IMPOSSIBLE", reason, ...fault });
  }
  return "pod";
}

/** A container that is not always restarted runs to completion, and Kubernetes takes any end of it for its outcome. */
export function warnOfEndedWork(action: string, containers: Container[], { spec, findings }: FitContext): void {
  const finite = containers.find((container) => restartPolicyOf(container, spec) !== "Always");
  // A Job counts the restarts of its sidecars too.
  const policy = finite ? restartPolicyOf(finite, spec) : spec.restartPolicy;
  if (containers.length === 0 || (!finite && policy !== "OnFailure")) return;
  const outcome =
    policy === "OnFailure"
      ? "A Job counts that against its backoffLimit, and an app that exits with 0 may pass for finished."
      : `The work in hand is lost${action === "restart" ? ", and begins again" : ", and the pod or Job fails or passes for finished"}.`;
  findings.warn({
    code: "MIMIR_RESTART_ENDS_JOB",
    place: `${PREFIX}on-change`,
    reason: `With restartPolicy ${policy}, ${action} stops ${(finite ?? containers[0])?.name} when a secret changes. ${outcome}`,
    remedy: "Remove the action, or have the app reload on a signal or an HTTP request.",
  });
}
