import type { PlanVariable } from "../../agent/plan-transport.ts";
import { POD_ENDING_FILE, POD_LAYOUT, TOKEN_FILE } from "../../agent/pod-layout.ts";
import { type Identity, securityContextFor } from "../identity.ts";
import type { Injection } from "../injection.ts";
import { AGENT_CONTAINER, type Container, INIT_CONTAINER, type PodSpec } from "../pod.ts";
import type { Policy } from "../policy.ts";
import { VOLUMES } from "./volumes.ts";

interface Input {
  spec: PodSpec;
  injection: Injection;
  policy: Policy;
  identity: Identity;
  planVariables: PlanVariable[];
}

/** `mimir-init`, then `mimir-agent`: one definition, run in two phases. */
export function containersFor({ spec, injection, policy, identity, planVariables }: Input): Container[] {
  const hasTemplates = injection.templatesConfigMap !== undefined;
  const places = Object.entries({
    "--secrets-dir": POD_LAYOUT.secrets,
    "--state-dir": POD_LAYOUT.state,
    "--token-file": `${POD_LAYOUT.identity}/${TOKEN_FILE}`,
    "--termination-log": POD_LAYOUT.terminationLog,
    ...(hasTemplates && { "--templates-dir": POD_LAYOUT.templates }),
  }).flat();
  const shared = {
    image: policy.agentImage,
    ...(policy.agentImagePullPolicy && { imagePullPolicy: policy.agentImagePullPolicy }),
    env: [...planVariables, ...policy.agentEnv],
    resources: injection.resources,
    securityContext: securityContextFor(identity, spec),
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: VOLUMES.secrets, mountPath: POD_LAYOUT.secrets },
      { name: VOLUMES.state, mountPath: POD_LAYOUT.state },
      { name: VOLUMES.identity, mountPath: POD_LAYOUT.identity, readOnly: true },
      ...(hasTemplates ? [{ name: VOLUMES.templates, mountPath: POD_LAYOUT.templates, readOnly: true }] : []),
    ],
  };
  // Where the kubelet will not try again, a failure is the pod's end, and its token should not outlive it.
  const lastChance = spec.restartPolicy === "Never" ? ["--revoke-on-failure"] : [];
  const init = { name: INIT_CONTAINER, args: ["agent", "--once", ...lastChance, ...places], ...shared };
  const preStop = { exec: { command: ["/bin/busybox", "touch", `${POD_LAYOUT.state}/${POD_ENDING_FILE}`] } };
  const { metricsPort } = injection.plan;
  const agent = {
    name: AGENT_CONTAINER,
    args: ["agent", ...places],
    restartPolicy: "Always",
    lifecycle: { preStop },
    // Named, so that one PodMonitor finds every agent.
    ...(metricsPort && { ports: [{ name: "mimir-metrics", containerPort: metricsPort }] }),
    ...shared,
  };
  return injection.plan.mode === "init" ? [init] : [init, agent];
}
