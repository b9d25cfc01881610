import { type KubeClient, pathOf } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import { hasEnded, type Pod } from "../kube/pods.ts";

type Reference = { name?: string } | undefined;

export function secretsOf({ spec: { containers, initContainers = [], volumes = [] } }: Pod): Reference[] {
  return [
    ...[...containers, ...initContainers].flatMap(({ env = [], envFrom = [] }) => [
      ...env.map(({ valueFrom }) => valueFrom?.secretKeyRef),
      ...envFrom.map(({ secretRef }) => secretRef),
    ]),
    ...volumes.flatMap(({ secret, projected }) => [
      { name: secret?.secretName },
      ...(projected?.sources ?? []).map((source) => source.secret),
    ]),
  ];
}

/** Whether a pod that was made before `time`, and has not ended, mounts the Secret or has variables from it. */
export async function isSecretInUse(
  api: KubeClient,
  secret: { namespace: string; name: string },
  time: number,
): Promise<boolean> {
  let used = false;
  const visit = (pod: Pod): void => {
    const earlier = Date.parse(pod.metadata.creationTimestamp ?? "") <= time;
    used ||= earlier && !hasEnded(pod) && secretsOf(pod).some((reference) => reference?.name === secret.name);
  };
  // A 403 counts as no pods: deleting a namespace also deletes the Role that let the operator read there.
  await api.list(pathOf("api/v1", "pods", secret.namespace), {}, visit).catch(onStatus([403], undefined));
  return used;
}
