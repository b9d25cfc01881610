// The clouds' webhooks give each container, init containers too, its variables and a token's volume. EKS's is not
// called again after a later webhook, so where it ran before Mimir's, the agent has only what is copied from the app.
import { isWithin } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import { hidesAgent, normalised, SERVICE_ACCOUNT_PATH, sameFolder } from "../pod/mount-paths.ts";
import { type Container, type EnvVar, isInjected, type PodSpec, type VolumeMount } from "../pod/pod.ts";

interface Cloud {
  /** A container has an identity if it has one of these. Those that name files bring the files' volumes along. */
  signs: string[];
  /** Copied with them. Static keys are not: an app's own may be for another principal than the one that logs in. */
  others: string[];
}

const CLOUDS: Record<string, Cloud> = {
  aws: {
    signs: ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
    others: [
      "AWS_ROLE_ARN",
      "AWS_CONTAINER_CREDENTIALS_FULL_URI",
      "AWS_REGION",
      "AWS_DEFAULT_REGION",
      "AWS_ENDPOINT_URL_STS",
    ],
  },
  // Azure's webhook keeps a client ID that the app sets itself, so the agent gets that one whichever webhook is first.
  azure: {
    signs: ["AZURE_FEDERATED_TOKEN_FILE", "AZURE_CLIENT_ID"],
    others: ["AZURE_TENANT_ID", "AZURE_AUTHORITY_HOST"],
  },
  gcp: { signs: ["GOOGLE_APPLICATION_CREDENTIALS"], others: [] },
};

export interface CloudIdentity {
  env: EnvVar[];
  mounts: VolumeMount[];
}

/**
 * What an agent with this auth type needs of the app's workload identity. With no type, it is that of every cloud.
 * `taken` are the mounts that the agent has anyway.
 */
export function cloudIdentityOf(
  spec: PodSpec,
  type: string | undefined,
  plan: Plan,
  taken: VolumeMount[],
): CloudIdentity {
  // Without federation, Google's file is the app's own key. It is left to the app if the login may have no need of it.
  const takesKey = type === "gcp" && !plan.allowMetadata;
  const copies = (type ? [type] : Object.keys(CLOUDS)).flatMap((cloud) => copyFor(cloud, spec, takesKey) ?? []);
  if (copies.length === 0) return { env: [], mounts: [] };
  const paths = new Set(taken.map(({ mountPath }) => normalised(mountPath)));
  const mounts: VolumeMount[] = [];
  for (const { name, mountPath, subPath } of copies.flatMap((copy) => copy.mounts)) {
    if (hidesAgent(mountPath) || paths.has(normalised(mountPath))) continue;
    paths.add(normalised(mountPath));
    mounts.push({ name, mountPath, ...(subPath && { subPath }), readOnly: true });
  }
  return { env: copies.flatMap(({ env }) => env), mounts };
}

function copyFor(type: string, spec: PodSpec, takesKey: boolean): CloudIdentity | undefined {
  const cloud = CLOUDS[type];
  if (!cloud) return undefined;
  const isSign = ({ name }: EnvVar): boolean => cloud.signs.includes(name);
  const source = [...spec.containers, ...(spec.initContainers ?? [])].find(
    (container) => !isInjected(container) && container.env?.some(isSign),
  );
  if (!source?.env) return undefined;
  // Google's configuration names its token's file, and admission cannot read it.
  const tokens = type === "gcp" ? tokenMountsOf(source, spec) : [];
  if (type === "gcp" && tokens.length === 0 && !takesKey) return undefined;
  const copied = source.env.filter((variable) => isSign(variable) || cloud.others.includes(variable.name));
  return {
    env: [...new Map(copied.map((variable) => [variable.name, variable])).values()].filter(isUsable),
    mounts: [...cloud.signs.flatMap((name) => mountHolding(source, valueIn(source, name)) ?? []), ...tokens],
  };
}

/** Of two variables with one name, the kubelet takes the last. */
const valueIn = ({ env }: Container, name: string): unknown => env?.findLast((each) => each.name === name)?.value;

// Linux opens no file by a longer path.
const PATH_MAX = 4096;

/** No path, address or ID is longer, and the patch would hold the variable twice. */
const isUsable = (variable: EnvVar): boolean => JSON.stringify(variable).length <= 2 * PATH_MAX;

function mountHolding({ volumeMounts }: Container, path: unknown): VolumeMount | undefined {
  if (typeof path !== "string" || !path.startsWith("/") || path.length > PATH_MAX) return undefined;
  const file = normalised(path);
  return (volumeMounts ?? [])
    .filter(({ mountPath }) => isWithin(normalised(mountPath), file))
    .sort((a, b) => b.mountPath.length - a.mountPath.length)[0];
}

/** Those with a service account's token, other than the one for the API server. */
function tokenMountsOf({ volumeMounts }: Container, { volumes }: PodSpec): VolumeMount[] {
  const withToken = (volumes ?? []).filter(({ projected }) =>
    [projected?.sources ?? []].flat().some((source) => source?.serviceAccountToken),
  );
  const names = new Set(withToken.map(({ name }) => name));
  return (volumeMounts ?? []).filter(
    ({ name, mountPath }) => names.has(name) && !sameFolder(mountPath, SERVICE_ACCOUNT_PATH),
  );
}
