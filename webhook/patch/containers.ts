import type { PlanVariable } from "../../plan/encoding.ts";
import { actionsOf, type Plan, usesRuntimeVolume } from "../../plan/plan.ts";
import { LISTENING_FILE, POD_ENDING_FILE, POD_LAYOUT, RENDERED_FILE, TOKEN_FILE } from "../../plan/pod-layout.ts";
import { RESTART_EXIT_CODE } from "../../plan/runtime-volume.ts";
import type { Injection } from "../annotations/injection.ts";
import { foldersInAgent, hidesAgent } from "../annotations/layout.ts";
import { type Identity, securityContextFor } from "../fit/identity.ts";
import {
  AGENT_CONTAINER,
  type Container,
  type EnvVar,
  INIT_CONTAINER,
  type PodSpec,
  type VolumeMount,
  verbatimInPod,
} from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { VOLUMES } from "./volumes.ts";

interface Input {
  spec: PodSpec;
  injection: Injection;
  policy: Policy;
  identity: Identity;
  planVariables: PlanVariable[];
}

const PRE_STOP = { exec: { command: ["/bin/busybox", "touch", `${POD_LAYOUT.state}/${POD_ENDING_FILE}`] } };

// The kubelet starts the app only when this hook has ended. If the agent fails, the hook ends with its container.
const waitingFor = (file: string): object => ({
  exec: { command: ["/bin/sh", "-c", `until [ -e ${POD_LAYOUT.state}/${file} ]; do usleep 20000; done`] },
});

const RESTART_RULE = { action: "RestartAllContainers", exitCodes: { operator: "In", values: [RESTART_EXIT_CODE] } };

/** `mimir-init`, then `mimir-agent`: one definition, run in two phases. */
export function containersFor({ spec, injection, policy, identity, planVariables }: Input): Container[] {
  const { plan } = injection;
  const { places, volumeMounts } = placesFor(injection);
  const shared = {
    image: policy.agentImage,
    ...(policy.agentImagePullPolicy && { imagePullPolicy: policy.agentImagePullPolicy }),
    env: [...planVariables, ...overlaid(policy.agentEnv, injection.layout?.env)],
    resources: injection.resources,
    securityContext: securityContextFor(identity, spec),
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts,
  };
  // Where the kubelet will not try again, a failure is the pod's end, and its token should not outlive it.
  const lastChance = spec.restartPolicy === "Never" ? ["--revoke-on-failure"] : [];
  const init = { name: INIT_CONTAINER, args: ["agent", "--once", ...lastChance, ...places], ...shared };
  const agent = { name: AGENT_CONTAINER, args: ["agent", ...places], ...sidecarFields(plan), ...shared };
  return { sidecar: [init, agent], init: [init], single: [agent], background: [agent] }[plan.mode];
}

const overlaid = (general: EnvVar[], own: EnvVar[] = []): EnvVar[] => [
  ...general.filter(({ name }) => !own.some((variable) => variable.name === name)),
  ...own,
];

function sidecarFields({ mode, metricsPort, restart, apiProxy }: Plan): Partial<Container> {
  const awaited = mode === "single" ? RENDERED_FILE : apiProxy && LISTENING_FILE;
  return {
    restartPolicy: "Always",
    ...(restart === "pod" && { restartPolicyRules: [RESTART_RULE] }),
    lifecycle: { preStop: PRE_STOP, ...(awaited && { postStart: waitingFor(awaited) }) },
    // Named, so that one PodMonitor finds every agent.
    ...(metricsPort && { ports: [{ name: "mimir-metrics", containerPort: metricsPort }] }),
  };
}

function placesFor({ plan, templatesConfigMap, layout }: Injection): { places: string[]; volumeMounts: VolumeMount[] } {
  const places = ["--termination-log", POD_LAYOUT.terminationLog];
  const volumeMounts: VolumeMount[] = [];
  const add = (flag: string, mount: VolumeMount, path = mount.mountPath): void => {
    places.push(flag, verbatimInPod(path));
    volumeMounts.push(mount);
  };
  const { secrets, state, identity, templates, runtime } = POD_LAYOUT;
  const folders = layout ? foldersInAgent(layout) : [{ name: VOLUMES.secrets, mountPath: secrets }];
  for (const [index, folder] of folders.entries()) add(index === 0 ? "--secrets-dir" : "--shared-dir", folder);
  add("--state-dir", { name: VOLUMES.state, mountPath: state });
  if (layout?.tokenFile) places.push("--token-file", verbatimInPod(layout.tokenFile));
  else
    add("--token-file", { name: VOLUMES.identity, mountPath: identity, readOnly: true }, `${identity}/${TOKEN_FILE}`);
  if (templatesConfigMap) add("--templates-dir", { name: VOLUMES.templates, mountPath: templates, readOnly: true });
  if (usesRuntimeVolume(plan)) add("--support-dir", { name: VOLUMES.runtime, mountPath: runtime });
  return { places, volumeMounts: [...volumeMounts, ...(layout?.mounts ?? mountsForCommands(plan))] };
}

/** A command names the files as the app does, where that path hides nothing that the agent needs. */
function mountsForCommands(plan: Plan): VolumeMount[] {
  if (!actionsOf(plan).some(({ kind }) => kind === "exec")) return [];
  const taken = hidesAgent(plan.mountPath) || /^\/mnt$|^\/mnt\/(secrets|templates)(\/|$)/.test(plan.mountPath);
  return taken ? [] : [{ name: VOLUMES.secrets, mountPath: plan.mountPath }];
}
