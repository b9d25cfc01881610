import { type AuthReading, readAuthConfig } from "../../plan/auth-config.ts";
import type { AuthSettings, Plan } from "../../plan/plan.ts";
import type { Findings } from "../findings.ts";
import type { EnvVar } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { AUTH_CONFIG } from "./schema.ts";
import type { Settings } from "./settings.ts";

export interface Login extends Pick<AuthReading, "auth" | "tokenFile" | "files"> {
  /** Absent where admission cannot see it, as in a ConfigMap. */
  type?: string;
  /** For the keys that hold secrets. The kubelet takes each from its annotation, so the pod's spec has no copy. */
  env: EnvVar[];
}

const annotationFor = (key: string): string => AUTH_CONFIG + key.replaceAll("_", "-");

/** Reads `auth-type` and `auth-config-*`. `usual` has the auth path and the audience that the pod would get otherwise. */
export function loginOf(settings: Settings, usual: Plan, policy: Policy, findings: Findings): Login {
  const { pod, authConfig, keyOf, has } = settings;
  const wasRefused = (name: string): boolean => has(name) && !(name in pod);
  // `agent-configmap` names its own login.
  if (pod["agent-configmap"] !== undefined || wasRefused("agent-configmap") || wasRefused("auth-type"))
    return { auth: { ...usual.auth, role: "" }, files: [], env: [] };
  const type = pod["auth-type"] ?? "kubernetes";
  const roleIsKey = pod.role === undefined && authConfig.has("role");
  const placeOf = (key: string): string => keyOf(key === "role" && !roleIsKey ? key : annotationFor(key));
  const reading = readAuthConfig({
    type,
    mountPath: mountPathOf(type, usual.auth, settings),
    config: { ...Object.fromEntries(authConfig), ...(pod.role && { role: pod.role }) },
    allowMetadata: policy.allowMetadataServer,
    typePlace: keyOf("auth-type"),
    placeOf,
  });
  report(reading, settings, findings);
  if (type === "cert") checkCertLogin(settings, usual.store.address, findings);
  const env = reading.secrets.map(({ key, variable: name }) => ({
    name,
    valueFrom: { fieldRef: { fieldPath: `metadata.annotations['${placeOf(key)}']` } },
  }));
  const auth = reading.auth.method ? reading.auth : { ...usual.auth, role: reading.auth.role };
  return { type, auth, tokenFile: reading.tokenFile, files: reading.files, env };
}

function report({ problems, warnings }: AuthReading, { authConfig, keyOf, has }: Settings, findings: Findings): void {
  // An annotation that is present but invalid has been reported already, and is not missing as well.
  const reported = new Set(findings.problems.map(({ place }) => place));
  for (const problem of problems) {
    if (!reported.has(problem.place)) findings.refuse(problem);
    reported.add(problem.place);
  }
  // The administrator's defaults may be meant for pods with another method.
  const own = new Set([...authConfig.keys()].map(annotationFor).filter(has).map(keyOf));
  for (const warning of warnings) if (own.has(warning.place)) findings.warn(warning);
}

/** vault-k8s gives its default path to every method. Where that is Kubernetes auth's, no other login could work there. */
function mountPathOf(type: string, { path }: AuthSettings, { pod }: Settings): string {
  return pod["auth-path"] === undefined && path === "kubernetes" ? type : path;
}

function checkCertLogin({ pod, authConfig, keyOf }: Settings, address: string, findings: Findings): void {
  if (!pod["client-cert"] && !pod["client-key"] && !authConfig.get("client_cert") && !authConfig.get("client_key")) {
    const remedy = "Name its files in client-cert and client-key, and bring them with tls-secret.";
    findings.refuseValue(keyOf("auth-type"), "Cert auth needs a client certificate, and the pod has none.", remedy);
  }
  if (address.startsWith("http:"))
    findings.refuseValue(keyOf("auth-type"), `Cert auth needs TLS, which ${address} lacks.`, "Use an https:// store.");
}
