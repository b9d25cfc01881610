// A workload's identity in AWS. The build makes this file a bundle of its own.
import { stringAt } from "../../base/json.ts";
import { quoted } from "../../base/words.ts";
import { credentialIfAny, readCredential } from "../credential-file.ts";
import type { AwsCredentials } from "./aws-signature.ts";
import {
  below,
  endpointAt,
  exchange,
  exchangeJson,
  type IdentityContext,
  type IdentityRequest,
  identityError,
  lacking,
  metadataServer,
} from "./exchange.ts";

export { signedHeaders } from "./aws-signature.ts";

/**
 * The first that is set up: keys in variables or in the credentials file, IRSA, EKS Pod Identity, or the metadata
 * server. One that is set up and fails is an error, so that a pod never becomes its node by accident.
 * `region` is that of STS, if the variables name none.
 */
export async function awsCredentials(context: IdentityContext, region?: string): Promise<AwsCredentials> {
  const { env } = context;
  const keys = keysInVariables(env) ?? keysInFile(env);
  if (keys) return keys;
  if (env.AWS_WEB_IDENTITY_TOKEN_FILE) return assumeRole(context, env.AWS_WEB_IDENTITY_TOKEN_FILE, region);
  if (env.AWS_CONTAINER_CREDENTIALS_FULL_URI) return fromPodIdentity(context, env.AWS_CONTAINER_CREDENTIALS_FULL_URI);
  return fromInstance(context);
}

/** The files in which `awsCredentials` may find a credential. */
export function awsCredentialFiles(env: NodeJS.ProcessEnv): string[] {
  const files = [keysFileOf(env), env.AWS_WEB_IDENTITY_TOKEN_FILE, env.AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE];
  return files.flatMap((file) => file || []);
}

/** Without a region it is the global endpoint, for which requests are signed as for us-east-1. */
export function stsEndpoint(region: string | undefined): URL {
  if (region === undefined) return new URL("https://sts.amazonaws.com/");
  if (/^[a-z]+(-[a-z0-9]+)+$/.test(region))
    return new URL(`https://sts.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}/`);
  throw identityError("rejected", "AWS_REGION", "It is not a region of AWS.", "Write one such as eu-west-1.");
}

function keysInVariables(env: NodeJS.ProcessEnv): AwsCredentials | undefined {
  const [accessKeyId, secretAccessKey] = [env.AWS_ACCESS_KEY_ID?.trim(), env.AWS_SECRET_ACCESS_KEY?.trim()];
  if (accessKeyId && secretAccessKey)
    return { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN?.trim() || undefined };
  if (!accessKeyId && !secretAccessKey) return undefined;
  const missing = accessKeyId ? "AWS_SECRET_ACCESS_KEY" : "AWS_ACCESS_KEY_ID";
  throw identityError("rejected", missing, "It is not set, and the other half of the key is.", "Set both, or neither.");
}

const keysFileOf = (env: NodeJS.ProcessEnv): string | undefined =>
  env.AWS_SHARED_CREDENTIALS_FILE || (env.HOME && `${env.HOME}/.aws/credentials`);

function keysInFile(env: NodeJS.ProcessEnv): AwsCredentials | undefined {
  const [path, named] = [keysFileOf(env), Boolean(env.AWS_SHARED_CREDENTIALS_FILE)];
  const text = path && (named ? readCredential(path, "AWS's credentials file") : credentialIfAny(path));
  if (!text) return undefined;
  const profile = env.AWS_PROFILE || "default";
  const keys = sectionOf(text, profile);
  const [accessKeyId, secretAccessKey] = [keys.get("aws_access_key_id"), keys.get("aws_secret_access_key")];
  if (accessKeyId && secretAccessKey)
    return { accessKeyId, secretAccessKey, sessionToken: keys.get("aws_session_token") };
  if (!named) return undefined;
  const reason = `Its profile ${quoted(profile)} has no aws_access_key_id and aws_secret_access_key.`;
  throw identityError("rejected", path, reason, "Add them, or choose another profile with AWS_PROFILE.");
}

function sectionOf(ini: string, wanted: string): Map<string, string> {
  const keys = new Map<string, string>();
  let section: string | undefined;
  for (const line of ini.split("\n").map((each) => each.trim())) {
    section = /^\[([^\]]*)\]/.exec(line)?.[1]?.trim() ?? section;
    const [, key, value] = /^(\w+)\s*=\s*"?([^\s"]+)/.exec(line) ?? [];
    if (section === wanted && key && value) keys.set(key.toLowerCase(), value);
  }
  return keys;
}

/** IRSA: STS takes the service account's token, and the request needs no signature. */
async function assumeRole(context: IdentityContext, tokenFile: string, region?: string): Promise<AwsCredentials> {
  const { env, clock } = context;
  if (!env.AWS_ROLE_ARN)
    throw identityError("rejected", "AWS_ROLE_ARN", "It is not set, and AWS_WEB_IDENTITY_TOKEN_FILE is.", "Set both.");
  const override = ["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"].find((name) => env[name]);
  const request: IdentityRequest = {
    service: "AWS STS",
    url: override
      ? endpointAt(override, env[override] as string)
      : stsEndpoint(env.AWS_REGION || env.AWS_DEFAULT_REGION || region),
    form: {
      Action: "AssumeRoleWithWebIdentity",
      Version: "2011-06-15",
      RoleArn: env.AWS_ROLE_ARN,
      RoleSessionName: env.AWS_ROLE_SESSION_NAME || `mimir-${clock.wallTime()}`,
      WebIdentityToken: readCredential(tokenFile, "The token for AWS"),
    },
    remedy:
      "Check AWS_ROLE_ARN, and that the role's trust policy names this cluster's issuer and this service account.",
  };
  const xml = await exchange(context, request);
  // The values are base64 or dates, so XML escapes nothing in them.
  const element = (name: string): string =>
    new RegExp(`<${name}>([^<]+)<`).exec(xml)?.[1]?.trim() ?? lacking(name, request);
  return {
    accessKeyId: element("AccessKeyId"),
    secretAccessKey: element("SecretAccessKey"),
    sessionToken: element("SessionToken"),
    expiresAt: Date.parse(element("Expiration")),
  };
}

/** Besides loopback, the hosts to which AWS's SDKs send the token in plain HTTP: the agents of ECS and of EKS. */
const AGENT_HOSTS = ["169.254.170.2", "169.254.170.23", "[fd00:ec2::23]"];

export const podIdentityEndpoint = (uri: string): URL =>
  endpointAt("AWS_CONTAINER_CREDENTIALS_FULL_URI", uri, AGENT_HOSTS);

function fromPodIdentity(context: IdentityContext, uri: string): Promise<AwsCredentials> {
  const { AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: file, AWS_CONTAINER_AUTHORIZATION_TOKEN: given } = context.env;
  const token = file ? readCredential(file, "The token for EKS Pod Identity") : given;
  return requestCredentials(context, {
    service: "The EKS Pod Identity agent",
    url: podIdentityEndpoint(uri),
    headers: token ? { Authorization: token } : {},
    remedy: "Check the service account's Pod Identity association, and the role's trust policy.",
  });
}

async function requestCredentials(context: IdentityContext, request: IdentityRequest): Promise<AwsCredentials> {
  const { json, field } = await exchangeJson(context, request);
  return {
    accessKeyId: field("AccessKeyId"),
    secretAccessKey: field("SecretAccessKey"),
    sessionToken: stringAt(json, "Token"),
    expiresAt: Date.parse(stringAt(json, "Expiration") ?? "") || undefined,
  };
}

const METADATA_SERVER = { variable: "AWS_EC2_METADATA_SERVICE_ENDPOINT", usual: "169.254.169.254" };

const NO_CREDENTIALS = {
  place: "AWS",
  reason: "There are no keys, and no variables of IRSA or EKS Pod Identity.",
  remedy: "Give the service account a role with one of those two, and recreate the pod.",
};

// Where the node's hop limit is 1, the session token's reply never reaches a pod.
const SESSION_TIMEOUT = 1000;

async function fromInstance(context: IdentityContext): Promise<AwsCredentials> {
  const { place, reason, remedy: giveRole } = NO_CREDENTIALS;
  if (context.env.AWS_EC2_METADATA_DISABLED?.toLowerCase() === "true")
    throw identityError("rejected", place, reason, giveRole);
  const server = metadataServer(context, METADATA_SERVER, NO_CREDENTIALS);
  const common = { service: "AWS's metadata server", remedy: `Check the node's role and hop limit. Or: ${giveRole}` };
  // Without a session the requests are those of IMDSv1, which is all that kube2iam and its kin may serve.
  const session = await exchange(
    { ...context, timeout: SESSION_TIMEOUT },
    {
      ...common,
      method: "PUT",
      url: below(server, "latest/api/token"),
      headers: { "X-aws-ec2-metadata-token-ttl-seconds": "60" },
    },
  ).catch(() => undefined);
  const request = { ...common, headers: session ? { "X-aws-ec2-metadata-token": session.trim() } : undefined };
  const roles = below(server, "latest/meta-data/iam/security-credentials/");
  const [role = ""] = (await exchange(context, { ...request, url: roles })).trim().split("\n");
  return requestCredentials(context, { ...request, url: below(roles, role) });
}
