import { actionsOf, type Plan, usesSupport } from "../../agent/plan.ts";
import type { PlanVariable } from "../../agent/plan-transport.ts";
import { POD_ENDING_FILE, POD_LAYOUT, RENDERED_FILE, TOKEN_FILE } from "../../agent/pod-layout.ts";
import { RESTART_EXIT_CODE } from "../../agent/support/layout.ts";
import { type Identity, securityContextFor } from "../identity.ts";
import type { Injection } from "../injection.ts";
import { AGENT_CONTAINER, type Container, INIT_CONTAINER, type PodSpec, type VolumeMount } from "../pod.ts";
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
const AWAIT_FIRST_RENDER = `until [ -e ${POD_LAYOUT.state}/${RENDERED_FILE} ]; do usleep 10000; done`;
const POST_START = { exec: { command: ["/bin/sh", "-c", AWAIT_FIRST_RENDER] } };

const RESTART_RULE = { action: "RestartAllContainers", exitCodes: { operator: "In", values: [RESTART_EXIT_CODE] } };

/** `mimir-init`, then `mimir-agent`: one definition, run in two phases. */
export function containersFor({ spec, injection, policy, identity, planVariables }: Input): Container[] {
  const { plan } = injection;
  const { places, volumeMounts } = placesFor(injection);
  const shared = {
    image: policy.agentImage,
    ...(policy.agentImagePullPolicy && { imagePullPolicy: policy.agentImagePullPolicy }),
    env: [...planVariables, ...policy.agentEnv],
    resources: injection.resources,
    securityContext: securityContextFor(identity, spec),
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts,
  };
  // Where the kubelet will not try again, a failure is the pod's end, and its token should not outlive it.
  const lastChance = spec.restartPolicy === "Never" ? ["--revoke-on-failure"] : [];
  const init = { name: INIT_CONTAINER, args: ["agent", "--once", ...lastChance, ...places], ...shared };
  const agent = { name: AGENT_CONTAINER, args: ["agent", ...places], ...sidecarFields(plan), ...shared };
  return { sidecar: [init, agent], init: [init], single: [agent] }[plan.mode];
}

function sidecarFields({ mode, metricsPort, restart }: Plan): Partial<Container> {
  return {
    restartPolicy: "Always",
    ...(restart === "pod" && { restartPolicyRules: [RESTART_RULE] }),
    lifecycle: { preStop: PRE_STOP, ...(mode === "single" && { postStart: POST_START }) },
    // Named, so that one PodMonitor finds every agent.
    ...(metricsPort && { ports: [{ name: "mimir-metrics", containerPort: metricsPort }] }),
  };
}

function placesFor({ plan, templatesConfigMap }: Injection): { places: string[]; volumeMounts: VolumeMount[] } {
  const places = ["--termination-log", POD_LAYOUT.terminationLog];
  const volumeMounts: VolumeMount[] = [];
  const add = (flag: string, mount: VolumeMount, path = mount.mountPath): void => {
    places.push(flag, path);
    volumeMounts.push(mount);
  };
  const { secrets, state, identity, templates, support } = POD_LAYOUT;
  add("--secrets-dir", { name: VOLUMES.secrets, mountPath: secrets });
  add("--state-dir", { name: VOLUMES.state, mountPath: state });
  add("--token-file", { name: VOLUMES.identity, mountPath: identity, readOnly: true }, `${identity}/${TOKEN_FILE}`);
  if (templatesConfigMap) add("--templates-dir", { name: VOLUMES.templates, mountPath: templates, readOnly: true });
  if (usesSupport(plan)) add("--support-dir", { name: VOLUMES.support, mountPath: support });
  // A command names the files as the app does, where that path hides nothing that the agent needs.
  if (actionsOf(plan).some(({ kind }) => kind === "exec") && !AGENTS_OWN_PATHS.test(plan.mountPath)) {
    volumeMounts.push({ name: VOLUMES.secrets, mountPath: plan.mountPath });
  }
  return { places, volumeMounts };
}

const AGENTS_OWN_PATHS =
  /^\/(etc|mnt|opt|usr|usr\/local|var|var\/run|(bin|dev|lib|lib64|proc|sys|usr\/lib|usr\/local\/bin|opt\/mimir|mnt\/secrets|mnt\/templates|var\/run\/mimir)(\/.*)?)$/;
