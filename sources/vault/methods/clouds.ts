import { CLOUD_CREDENTIAL_VARIABLES } from "../../credential-variables.ts";
import type { IdentityContext } from "../../identity/exchange.ts";
import { SourceError } from "../../source-error.ts";
import { HttpTransport, requestToken } from "../index.ts";
import type { LoginAttempt, Refusal } from "../login-errors.ts";
import type { MethodContext, OpenedMethod } from "./context.ts";

export interface AwsSettings {
  region?: string;
  serverId?: string;
}

export interface GcpSettings {
  proof: "iam" | "gce";
  serviceAccount?: string;
  jwtMinutes?: number;
}

export interface AzureSettings {
  resource: string;
  scope?: string;
  fromEnvironment: boolean;
  clientId?: string;
  objectId?: string;
}

interface Cloud {
  type: keyof typeof CLOUD_CREDENTIAL_VARIABLES;
  refusals: Refusal[];
  filesIn(env: NodeJS.ProcessEnv): string[];
  /** The login's fields, besides the role. */
  prove(identity: IdentityContext): Promise<LoginAttempt["fields"]>;
}

const HOW_TO_ALLOW =
  "The administrator can allow it with the chart's vault.allowMetadataServer (--allow-metadata-server).";

function cloudMethod({ type, refusals, filesIn, prove }: Cloud, context: MethodContext): OpenedMethod {
  const { client, auth, clock } = context;
  const env = { ...context.env };
  for (const name of CLOUD_CREDENTIAL_VARIABLES[type]) delete context.env[name];
  const metadata = { allowed: context.allowMetadata, howToAllow: HOW_TO_ALLOW };
  return {
    credentialFiles: () => filesIn(env),
    async logIn(timeout) {
      // Logins are hours apart, so no connection is kept for the next.
      const transport = new HttpTransport(undefined, env);
      const proof = await prove({ env, transport, clock, timeout, metadata }).finally(() => transport.close());
      return requestToken(client, { auth, fields: { role: auth.role, ...proof }, method: { type, refusals } }, timeout);
    },
  };
}

const NO_ROLE = ["there is no such role.", "Create it, or name another role."] as const;

// Vault's builtin/credential/aws/path_login.go.
// biome-ignore format: one refusal to a line
const AWS_REFUSALS: Refusal[] = [
  [/^entry for role .* not found/, ...NO_ROLE],
  [/^auth method iam not allowed/, "its auth_type is not iam.", "Name a role of that type."],
  [/^IAM Principal /, "it is not bound to the pod's IAM principal.", "Add the pod's IAM role to bound_iam_principal_arn."],
  [/^error validating X-Vault-AWS-IAM-Server-ID/, "it asks for another server ID.", "Set header_value to the method's iam_server_id_header_value."],
  [/^error making upstream request: received error code 40[03]/, "AWS did not take the signed request.", "Set region to the method's sts_region. Check the keys, and the node's clock."],
];

const base64 = (text: string): string => Buffer.from(text).toString("base64");

/** The agent signs a request that asks AWS who signed it, and the store sends it. */
export async function awsMethod({ region, serverId }: AwsSettings, context: MethodContext): Promise<OpenedMethod> {
  const aws = await import("../../identity/aws.ts");
  const prove: Cloud["prove"] = async (identity) => {
    const credentials = await aws.awsCredentials(identity, region);
    // The pod's own region plays no part. The store sends the request to the global endpoint unless it is told otherwise.
    const url = aws.stsEndpoint(region === "us-east-1" ? undefined : region);
    const body = "Action=GetCallerIdentity&Version=2011-06-15";
    const headers = {
      "Content-Type": "application/x-www-form-urlencoded; charset=utf-8",
      ...(serverId && { "X-Vault-AWS-IAM-Server-ID": serverId }),
    };
    const signing = { credentials, service: "sts", region: region ?? "us-east-1", time: identity.clock.wallTime() };
    const signed = Object.entries(aws.signedHeaders({ method: "POST", url, headers, body }, signing));
    return {
      iam_http_request_method: "POST",
      iam_request_url: base64(url.href),
      iam_request_body: base64(body),
      iam_request_headers: base64(JSON.stringify(Object.fromEntries(signed.map(([name, value]) => [name, [value]])))),
    };
  };
  return cloudMethod({ type: "aws", refusals: AWS_REFUSALS, filesIn: aws.awsCredentialFiles, prove }, context);
}

// vault-plugin-auth-gcp's plugin/path_login.go.
// biome-ignore format: one refusal to a line
const GCP_REFUSALS: Refusal[] = [
  [/^role .* not found/, ...NO_ROLE],
  [/^service account .* is not authorized for role/, "it is not bound to the service account.", "Add the account to bound_service_accounts."],
  [/^(role requires that service account JWTs expire|JWT must expire)/, "the JWT lasts too long.", "Set jwt_exp below the role's max_jwt_exp."],
  [/^(expected JWT to have claims with GCE metadata|Got GCE token but IAM role)/, "the role is of the other type.", "Set type to the role's own, iam or gce. With GKE's workload identity, use iam."],
];

// A role takes up to 15 minutes by default, and allows nothing for a clock that is ahead.
const JWT_MINUTES = 10;

export async function gcpMethod(settings: GcpSettings, context: MethodContext): Promise<OpenedMethod> {
  const google = await import("../../identity/google.ts");
  const { serviceAccount = "default", jwtMinutes = JWT_MINUTES } = settings;
  const { role } = context.auth;
  const prove: Cloud["prove"] = async (identity) => {
    if (settings.proof === "gce")
      return {
        jwt: await google.googleIdentityToken(identity, serviceAccount, `${context.client.address}/vault/${role}`),
      };
    const sub = serviceAccount === "default" ? await google.googleAccount(identity) : serviceAccount;
    if (sub === undefined) throw noServiceAccount();
    const exp = Math.floor(identity.clock.wallTime() / 1000) + jwtMinutes * 60;
    return { jwt: await google.signJwt(identity, sub, { aud: `http://vault/${role}`, sub, exp }) };
  };
  return cloudMethod({ type: "gcp", refusals: GCP_REFUSALS, filesIn: google.googleCredentialFiles, prove }, context);
}

function noServiceAccount(): SourceError {
  const reason = "The pod acts as no Google service account, and the store takes only a JWT that one has signed.";
  const remedy = "Name one in service_account, and give the pod roles/iam.serviceAccountTokenCreator on it.";
  return new SourceError("rejected", { code: "MIMIR_CLOUD_IDENTITY", place: "gcp auth", reason, remedy });
}

// vault-plugin-auth-azure's path_login.go, where most refusals have status 500. The last is go-oidc's.
// biome-ignore format: one refusal to a line
const AZURE_REFUSALS: Refusal[] = [
  [/^(service principal|groups) not authorized/, "it is not bound to the pod's identity.", "Add the identity's object ID to bound_service_principal_ids, or a group of it to bound_group_ids."],
  [/^subscription_id and resource_group_name are required/, "it is bound to where the node is, which only the metadata server can say.", `Bind it by bound_service_principal_ids alone. ${HOW_TO_ALLOW}`],
  [/^(subscription|resource group|location|scale set) not authorized/, "it is bound to other nodes.", "Check the role's bound subscriptions, resource groups, locations and scale sets."],
  [/^oidc: expected audience/, "the token is for another resource.", "Set resource to that of the method's configuration."],
];

export async function azureMethod(settings: AzureSettings, context: MethodContext): Promise<OpenedMethod> {
  const azure = await import("../../identity/azure.ts");
  const { resource, scope = `${resource}/.default`, fromEnvironment } = settings;
  const prove: Cloud["prove"] = async (identity) => {
    const { env, metadata } = identity;
    // Vault Agent takes the node's identity unless it is told otherwise. Where that is not allowed, the pod's own is left.
    const own = azure.hasAzureIdentity(env) && (fromEnvironment || !metadata.allowed);
    const chosen = fromEnvironment ? { resource, clientId: env.AZURE_CLIENT_ID } : settings;
    const token = await (own ? azure.azureAccessToken(identity, scope) : azure.managedIdentityToken(identity, chosen));
    // A role that is bound by principal or by group needs no word of the node, and a pod may be cut off from the server.
    const asked = metadata.allowed ? azure.azureInstance(identity) : undefined;
    const node = await (own ? asked?.catch(() => undefined) : asked);
    return {
      jwt: token.value,
      vm_name: node?.name,
      vmss_name: node?.scaleSet,
      resource_group_name: node?.resourceGroup,
      subscription_id: node?.subscription,
    };
  };
  return cloudMethod({ type: "azure", refusals: AZURE_REFUSALS, filesIn: azure.azureCredentialFiles, prove }, context);
}
