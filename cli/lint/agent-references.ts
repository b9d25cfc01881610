import type { Fault } from "../../base/errors.ts";
import { actionsOf, type Plan } from "../../plan/plan.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import { Findings } from "../../webhook/findings.ts";
import { type Container, isInjected, type Pod } from "../../webhook/pod/pod.ts";
import { containersOf } from "../../webhook/pod/resources.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { THEIR_PROCESS } from "../../webhook/vault/commands.ts";
import { parseJsonPatch } from "../../webhook/vault/json-patch.ts";
import { GO_TRUE } from "../../webhook/vault/values.ts";
import { variantOf } from "../../webhook/vault/variants.ts";
import { textsAt } from "./name-references.ts";
import { vaultAnnotation } from "./vault-annotation.ts";

const THEIR_CONTAINER = /(?<![\w-])(vault|openbao|bao)-agent(-init)?(?![\w-])/;
const THEIR_HOMES = ["home-init", "home-sidecar"];
const RENAMED = "Mimir's containers are mimir-init and mimir-agent.";

const HANDLERS = ["lifecycle.postStart", "lifecycle.preStop", "startupProbe", "livenessProbe", "readinessProbe"];
const SCRIPT_FIELDS = [
  ...["command.*", "args.*", "env.*.value", "env.*.valueFrom.resourceFieldRef.containerName"],
  ...HANDLERS.flatMap((handler) => [`${handler}.exec.command.*`, `${handler}.httpGet.path`]),
];

const condition = (place: string, reason: string, remedy: string): Fault => {
  return { code: "MIMIR_SWITCH_CONDITION", place, reason, remedy };
};

export const seesProcesses = ({ spec }: Pod, { vaultLayout }: Injection): boolean =>
  Boolean(vaultLayout?.shareProcesses || spec.shareProcessNamespace || spec.hostPID);

/** Finds where the rest of a pod counts on vault-k8s's own containers. */
export function checkAgentReferences(pod: Pod, injection: Injection, findings: Findings): void {
  const { restartPolicy } = pod.spec;
  for (const container of containersOf(pod.spec).filter((each) => !isInjected(each)))
    checkContainer(container, pod, findings);
  for (const [key, value] of Object.entries(annotationsOf(pod))) {
    if (!variantOf(key) && THEIR_CONTAINER.test(`${key} ${value}`))
      findings.note(condition(key, "It may name a container of vault-k8s's.", RENAMED));
  }
  if ((restartPolicy ?? "Always") !== "Always" && injection.plan.mode !== "init" && seesProcesses(pod, injection)) {
    const reason = "The pod shares its processes, as Jobs do to end Vault Agent. No script may need to find that.";
    const remedy = "Check the app's scripts and the commands. The pod ends as soon as the app does, or is killed.";
    findings.note(condition("spec.restartPolicy", reason, remedy));
  }
  checkRootFileSystem(pod, injection.plan, findings);
  for (const name of ["agent-json-patch", "agent-init-json-patch"]) checkPatch(vaultAnnotation(pod, name), findings);
}

function checkPatch({ key, value }: { key: string; value?: string }, findings: Findings): void {
  const patch = (value && new Findings().attempt(() => parseJsonPatch(value, key))) || [];
  const added = patch.flatMap((operation) => ("value" in operation ? [operation] : []));
  if (added.some(({ path }) => /^\/\w+Probe\b/.test(path))) {
    const reason = "Its probe was written for Vault Agent, whose programs and ports the agent may lack.";
    findings.note(condition(key, reason, "Remove it, or check that it passes."));
  }
  const variables = added.flatMap(({ path, value }) => (path.startsWith("/env") ? value : []));
  for (const variable of variables.filter((each) => /^(VAULT|BAO)_/.test(each?.name)))
    findings.note(condition(key, `The agent does not read ${variable.name}.`, "Give that setting as an annotation."));
}

function checkContainer(container: Container, { spec }: Pod, findings: Findings): void {
  const place = `container ${container.name}`;
  const text = SCRIPT_FIELDS.flatMap((field) => textsAt(container, field.split(".")).map(([, each]) => each)).join(" ");
  if (THEIR_PROCESS.test(text)) {
    const reason = "It looks for Vault Agent's process, and there is none.";
    findings.warn(condition(place, reason, "Remove that: the agent ends with the app."));
  }
  if (THEIR_CONTAINER.test(text)) findings.note(condition(place, "It may name a container of vault-k8s's.", RENAMED));
  if (text.includes("/agent/v1/quit")) {
    const reason = "It asks the agent to quit, and the agent runs until the app has ended.";
    findings.note(condition(place, reason, "Remove the call, or check that nothing waits for the agent to end."));
  }
  for (const { name } of container.volumeMounts ?? []) {
    if (!THEIR_HOMES.includes(name) || spec.volumes?.some((volume) => volume.name === name)) continue;
    const reason = `It mounts vault-k8s's volume ${name}, which Mimir does not add.`;
    findings.warn(condition(place, reason, "Remove the mount. For the token, use agent-inject-token."));
  }
}

/** vault-k8s leaves its agent's root file system writable when it sets no security context. */
function checkRootFileSystem(pod: Pod, plan: Plan, findings: Findings): void {
  const { key, value } = vaultAnnotation(pod, "agent-set-security-context");
  if (!value || GO_TRUE.test(value) || actionsOf(plan).length === 0) return;
  const reason = "The agent's root file system stays read-only, so no command may write outside its volumes.";
  findings.note(condition(key, reason, "Keep temporary files in the agent's home, and not in /tmp."));
}
