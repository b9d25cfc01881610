import type { PlanVariable } from "../../plan/encoding.ts";
import { actionsOf, type Plan, usesRuntimeVolume } from "../../plan/plan.ts";
import {
  LISTENING_FILE,
  OWN_FOLDER_FLAG,
  POD_ENDING_FILE,
  POD_LAYOUT,
  RENDERED_FILE,
  TOKEN_FILE,
} from "../../plan/pod-layout.ts";
import { RESTART_EXIT_CODE } from "../../plan/runtime-volume.ts";
import { wrappedVariable } from "../../plan/wrapped-containers.ts";
import type { Injection } from "../annotations/injection.ts";
import type { VaultLayout } from "../annotations/vault-layout.ts";
import { hidesAgent } from "../pod/mount-paths.ts";
import {
  AGENT_CONTAINER,
  type Container,
  type EnvVar,
  escapeForKubelet,
  INIT_CONTAINER,
  type PodSpec,
  type RunAs,
  type SecurityContext,
  type VolumeMount,
} from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { VOLUMES } from "./volumes.ts";

interface Input {
  spec: PodSpec;
  injection: Injection;
  policy: Policy;
  runAs: RunAs;
  planVariables: PlanVariable[];
  /** Whether the app mounts the agent's own folder, and not the whole secrets volume. */
  ownFolder: boolean;
}

const PRE_STOP = { exec: { command: ["/bin/busybox", "touch", `${POD_LAYOUT.state}/${POD_ENDING_FILE}`] } };

// A marker outlives its agent and the pod's sandbox, so it counts only while the process that it names is running:
// the 20th field after a process's name is its start time. An empty marker is from an agent image that names none.
const waitScript = (marker: string): string => `current() {
  [ -e ${marker} ] || return
  [ -s ${marker} ] || return 0
  read -r pid started <${marker} && read -r stat </proc/$pid/stat && set -- \${stat##*) } && [ "\${20}" = "$started" ]
}
until current 2>/dev/null; do usleep 20000; done`;

// The kubelet starts the app only when this hook has ended. If the agent fails, the hook ends with its container.
const waitForFileHook = (file: string): object => ({
  exec: { command: ["/bin/sh", "-c", waitScript(`${POD_LAYOUT.state}/${file}`)] },
});

const RESTART_RULE = { action: "RestartAllContainers", exitCodes: { operator: "In", values: [RESTART_EXIT_CODE] } };

/** The injected containers that the plan's mode calls for. Both run the same program, `mimir-init` with `--once`. */
export function containersFor({ spec, injection, policy, runAs, planVariables, ownFolder }: Input): Container[] {
  const { plan } = injection;
  const { pathFlags, volumeMounts } = pathsAndMounts(injection);
  if (ownFolder) pathFlags.push(OWN_FOLDER_FLAG);
  const shared = {
    image: injection.vaultLayout?.image ?? policy.agentImage,
    ...(policy.agentImagePullPolicy && { imagePullPolicy: policy.agentImagePullPolicy }),
    env: [...planVariables, ...wrappedVariable(plan), ...withOverrides(policy.agentEnv, injection.vaultLayout?.env)],
    resources: injection.asked.resources,
    securityContext: securityContextFor(runAs, spec, policy),
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts,
  };
  // With restartPolicy Never a failed init container ends the pod, so its token must be revoked then.
  const revokeFlag = spec.restartPolicy === "Never" ? ["--revoke-on-failure"] : [];
  const init = { name: INIT_CONTAINER, args: ["agent", "--once", ...revokeFlag, ...pathFlags], ...shared };
  const agent = { name: AGENT_CONTAINER, args: ["agent", ...pathFlags], ...sidecarFields(plan), ...shared };
  return { sidecar: [init, agent], init: [init], single: [agent], background: [agent] }[plan.mode];
}

const withOverrides = (general: EnvVar[], own: EnvVar[] = []): EnvVar[] => [
  ...general.filter(({ name }) => !own.some((variable) => variable.name === name)),
  ...own,
];

function sidecarFields({ mode, metricsPort, restart, apiProxy, agentConfig }: Plan): Partial<Container> {
  const awaited = mode === "single" ? RENDERED_FILE : (apiProxy ?? agentConfig) && LISTENING_FILE;
  return {
    restartPolicy: "Always",
    ...(restart === "pod" && { restartPolicyRules: [RESTART_RULE] }),
    lifecycle: { preStop: PRE_STOP, ...(awaited && { postStart: waitForFileHook(awaited) }) },
    // Named, so that one PodMonitor finds every agent.
    ...(metricsPort && { ports: [{ name: "mimir-metrics", containerPort: metricsPort }] }),
  };
}

function pathsAndMounts({ plan, templatesConfigMap, vaultLayout }: Injection): {
  pathFlags: string[];
  volumeMounts: VolumeMount[];
} {
  const pathFlags = ["--termination-log", POD_LAYOUT.terminationLog];
  const volumeMounts: VolumeMount[] = [];
  const add = (flag: string, mount: VolumeMount, path = mount.mountPath): void => {
    pathFlags.push(flag, escapeForKubelet(path));
    volumeMounts.push(mount);
  };
  const { secrets, state, identity, templates, runtime } = POD_LAYOUT;
  const folders = vaultLayout ? foldersInAgent(vaultLayout) : [{ name: VOLUMES.secrets, mountPath: secrets }];
  for (const [index, folder] of folders.entries()) add(index === 0 ? "--secrets-dir" : "--shared-dir", folder);
  add("--state-dir", { name: VOLUMES.state, mountPath: state });
  if (vaultLayout?.tokenFile) pathFlags.push("--token-file", escapeForKubelet(vaultLayout.tokenFile));
  else if (!plan.auth.method)
    add("--token-file", { name: VOLUMES.identity, mountPath: identity, readOnly: true }, `${identity}/${TOKEN_FILE}`);
  if (templatesConfigMap) add("--templates-dir", { name: VOLUMES.templates, mountPath: templates, readOnly: true });
  if (plan.agentConfig) pathFlags.push("--config-dir", plan.agentConfig.folder);
  if (usesRuntimeVolume(plan)) add("--support-dir", { name: VOLUMES.runtime, mountPath: runtime });
  return { pathFlags, volumeMounts: [...volumeMounts, ...(vaultLayout?.mounts ?? mountsForCommands(plan))] };
}

/** Also mounts the secrets at the app's path, for exec actions, unless that would cover something the agent needs. */
function mountsForCommands(plan: Plan): VolumeMount[] {
  if (!actionsOf(plan).some(({ kind }) => kind === "exec")) return [];
  const taken = hidesAgent(plan.mountPath) || /^\/mnt$|^\/mnt\/(secrets|templates)(\/|$)/.test(plan.mountPath);
  return taken ? [] : [{ name: VOLUMES.secrets, mountPath: plan.mountPath }];
}

/** Meets the restricted Pod Security profile, unless the app that has to be signalled runs as root. */
function securityContextFor(runAs: RunAs, spec: PodSpec, policy: Policy): SecurityContext {
  // A container's profile would override the one that the pod chose.
  const needsProfile = policy.seccompProfile && !spec.securityContext?.seccompProfile;
  return {
    ...runAs,
    runAsNonRoot: runAs.runAsUser !== 0,
    allowPrivilegeEscalation: false,
    readOnlyRootFilesystem: true,
    capabilities: { drop: ["ALL"] },
    ...(needsProfile && { seccompProfile: { type: "RuntimeDefault" } }),
  };
}

/** Mounts each folder at the app's path, so that commands can name the files, unless that would cover the agent. */
function foldersInAgent({ folders, home }: VaultLayout): VolumeMount[] {
  return [...folders, home].map(({ name, mountPath }) => ({
    name,
    mountPath: hidesAgent(mountPath) ? `${POD_LAYOUT.displaced}/${name}` : mountPath,
  }));
}
