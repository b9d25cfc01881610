import { quoted } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import {
  type Container,
  INIT_CONTAINER,
  isInjected,
  type PodSpec,
  processSharingBlocker,
  type RunAs,
  userOf,
} from "../pod/pod.ts";
import { patched } from "./json-patch.ts";
import type { Settings } from "./settings.ts";

const DEFAULT_USER = 100;
const DEFAULT_GROUP = 1000;

/** The user and group that vault-k8s would give the agent. Undefined leaves the choice to the pod, or OpenShift. */
export function runAsOf(spec: PodSpec, { pod, has, keyOf }: Settings, findings: Findings): RunAs | undefined {
  // A user named by the pod's annotations wins over an administrator's default of setting no security context.
  const named = ["agent-run-as-user", "agent-run-as-group", "agent-run-as-same-user"].some(has);
  if (pod["agent-set-security-context"] === false && (has("agent-set-security-context") || !named)) return undefined;
  const runAsGroup = pod["agent-run-as-group"] ?? DEFAULT_GROUP;
  if (!pod["agent-run-as-same-user"]) return { runAsUser: pod["agent-run-as-user"] ?? DEFAULT_USER, runAsGroup };
  const runAsUser = userOf(spec.containers[0]?.securityContext, spec);
  if (runAsUser) return { runAsUser, runAsGroup };
  const reason = `The first container ${runAsUser === 0 ? "runs as root" : "names no runAsUser"}.`;
  const remedy = "Give it another user in securityContext.runAsUser, or use agent-run-as-user.";
  findings.refuseValue(keyOf("agent-run-as-same-user"), reason, remedy);
  return undefined;
}

/** The init container that the injected ones follow: the last one, not counting any added since they were injected. */
export function precedingInitContainer({ initContainers }: PodSpec, { pod }: Settings): string | undefined {
  if (pod["agent-init-first"]) return undefined;
  const ours = initContainers?.findIndex(isInjected) ?? -1;
  return (ours < 0 ? initContainers : initContainers?.slice(0, ours))?.at(-1)?.name;
}

/** The containers that mount the files. As in vault-k8s, `agent-inject-containers` filters only the main ones. */
export function readersOf(spec: PodSpec, { pod, keyOf }: Settings, findings: Findings): string[] {
  const main = spec.containers.map(({ name }) => name);
  const early = pod["agent-pre-populate"] === false ? [] : (spec.initContainers ?? []).map(({ name }) => name);
  const chosen = pod["agent-inject-containers"]?.split(",") ?? main;
  const [isMain, isEarly] = [new Set(main), new Set(early)];
  for (const name of new Set(chosen.filter((each) => !isMain.has(each) && !isEarly.has(each)))) {
    findings.warn({
      code: "MIMIR_CONTAINER_UNKNOWN",
      place: keyOf("agent-inject-containers"),
      reason: `The pod has no container ${quoted(name)}.`,
      remedy: "List the names with commas and no spaces.",
    });
  }
  return [...early, ...chosen.filter((name) => isMain.has(name))];
}

export function sharesProcesses(spec: PodSpec, { pod, keyOf }: Settings, findings: Findings): boolean {
  if (!pod["agent-share-process-namespace"]) return false;
  const field = processSharingBlocker(spec);
  if (!field) return true;
  const reason = `The pod rules it out with ${field}.`;
  findings.refuseValue(keyOf("agent-share-process-namespace"), reason, "Remove one of the two.");
  return false;
}

export function applyPatches(containers: Container[], { pod, keyOf }: Settings, findings: Findings): Container[] {
  const results = containers.map((container) => {
    const name = container.name === INIT_CONTAINER ? "agent-init-json-patch" : "agent-json-patch";
    const patch = pod[name];
    return patch ? patched(container, patch, keyOf(name), findings) : container;
  });
  if (new Set(results.map(({ securityContext }) => securityContext?.runAsUser)).size > 1) {
    findings.refuse({
      code: "MIMIR_PATCH_NOT_ALLOWED",
      place: keyOf(pod["agent-json-patch"] ? "agent-json-patch" : "agent-init-json-patch"),
      reason: "It gives the two injected containers different users, and one takes over the other's files.",
      remedy: "Make the same change in agent-json-patch and agent-init-json-patch, or use agent-run-as-user.",
    });
  }
  return results;
}
