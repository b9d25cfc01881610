// A workload's identity in Google Cloud. The build makes this file a bundle of its own.
import { sign } from "node:crypto";
import { stringAt } from "../../base/json.ts";
import {
  type AccessToken,
  below,
  endpointAt,
  exchange,
  exchangeJson,
  type IdentityContext,
  type IdentityRequest,
  identityError,
  metadataServer,
  requestAccessToken,
} from "./exchange.ts";
import { findGoogleCredentials, type GoogleCredentials, subjectTokenOf, unusable } from "./google-credentials.ts";

export { googleCredentialFiles } from "./google-credentials.ts";

const SCOPE = "https://www.googleapis.com/auth/cloud-platform";

/** From a key or from federation where the variables give one of those, and else from the metadata server, as on GKE. */
async function googleAccessToken(context: IdentityContext): Promise<AccessToken> {
  const credentials = findGoogleCredentials(context.env);
  if (!credentials) return requestAccessToken(context, metadataRequest(context, "default/token"));
  const type = stringAt(credentials.json, "type") ?? "service_account";
  if (type === "service_account") return fromKey(context, credentials);
  if (type === "external_account") return fromFederation(context, credentials);
  throw unusable(credentials.place, "Its type is neither service_account nor external_account.");
}

/** The email address of the service account that the workload acts as. Undefined if it acts as none. */
export async function googleAccount(context: IdentityContext): Promise<string | undefined> {
  const credentials = findGoogleCredentials(context.env);
  const impersonation = stringAt(credentials?.json, "service_account_impersonation_url") ?? "";
  const email = credentials
    ? (stringAt(credentials.json, "client_email") ?? /([^/]+):generateAccessToken$/.exec(impersonation)?.[1])
    : await exchange(context, metadataRequest(context, "default/email"));
  // For a Kubernetes service account that is linked to none, GKE gives the name of the pool.
  return email?.includes("@") ? email.trim() : undefined;
}

/** Has IAM sign `claims` with a key of the service account `email`. */
export async function signJwt(context: IdentityContext, email: string, claims: object): Promise<string> {
  const { value } = await googleAccessToken(context);
  const { field } = await exchangeJson(context, {
    service: "Google's IAM",
    url: below(
      iamEndpoint(context.env),
      `v1/projects/-/serviceAccounts/${encodeURIComponent(email).replace("%40", "@")}:signJwt`,
    ),
    headers: { Authorization: `Bearer ${value}` },
    json: { payload: JSON.stringify(claims) },
    remedy: `Enable the IAM Credentials API, and give the workload roles/iam.serviceAccountTokenCreator on ${email}.`,
  });
  return field("signedJwt");
}

/** An identity token from the metadata server, with the claims that describe the instance. */
export async function googleIdentityToken(
  context: IdentityContext,
  account: string,
  audience: string,
): Promise<string> {
  const path = `${account}/identity?${new URLSearchParams({ audience, format: "full" })}`;
  return (await exchange(context, metadataRequest(context, path))).trim();
}

// gcloud's own variable, for a private endpoint.
const IAM_OVERRIDE = "CLOUDSDK_API_ENDPOINT_OVERRIDES_IAMCREDENTIALS";

const iamEndpoint = (env: NodeJS.ProcessEnv): URL =>
  endpointAt(IAM_OVERRIDE, env[IAM_OVERRIDE] || "https://iamcredentials.googleapis.com/");

function metadataRequest(context: IdentityContext, path: string): IdentityRequest {
  const server = metadataServer(
    context,
    { variable: "GCE_METADATA_HOST", usual: "169.254.169.254" },
    {
      place: "Google Cloud",
      reason: "GOOGLE_APPLICATION_CREDENTIALS names no key and no federation.",
      remedy: "Give one of those. GKE's workload identity needs the metadata server.",
    },
  );
  return {
    service: "Google's metadata server",
    url: below(server, `computeMetadata/v1/instance/service-accounts/${path}`),
    headers: { "Metadata-Flavor": "Google" },
    remedy:
      "Check the service account's annotation iam.gke.io/gcp-service-account, and its roles/iam.workloadIdentityUser.",
  };
}

const base64url = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");

/** RFC 7523: a JWT that is signed with the key is the grant. */
function fromKey(context: IdentityContext, { place, json, field }: GoogleCredentials): Promise<AccessToken> {
  const aud = stringAt(json, "token_uri") ?? "https://oauth2.googleapis.com/token";
  const iat = Math.floor(context.clock.wallTime() / 1000);
  const header = { alg: "RS256", typ: "JWT", kid: stringAt(json, "private_key_id") };
  const content = `${base64url(header)}.${base64url({ iss: field("client_email"), scope: SCOPE, aud, iat, exp: iat + 3600 })}`;
  const assertion = `${content}.${signature(content, field("private_key"), place)}`;
  return requestAccessToken(context, {
    service: "Google's token endpoint",
    url: endpointAt(`${place} token_uri`, aud),
    form: { grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer", assertion },
    remedy: "Check that the key and its service account still exist and are enabled, and this machine's clock.",
  });
}

function signature(content: string, key: string, place: string): string {
  try {
    return sign("sha256", Buffer.from(content), key).toString("base64url");
  } catch {
    throw identityError("rejected", place, "Its private_key is not a key in PEM.", "Give the file as Google made it.");
  }
}

/** RFC 8693: Google's STS takes the workload's own token, and the result may then act as a service account. */
async function fromFederation(context: IdentityContext, credentials: GoogleCredentials): Promise<AccessToken> {
  const { place, json, field } = credentials;
  const federated = await requestAccessToken(context, {
    service: "Google's STS",
    url: endpointAt(`${place} token_url`, stringAt(json, "token_url") ?? "https://sts.googleapis.com/v1/token"),
    form: {
      grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
      audience: field("audience"),
      scope: SCOPE,
      requested_token_type: "urn:ietf:params:oauth:token-type:access_token",
      subject_token: subjectTokenOf(credentials),
      subject_token_type: field("subject_token_type"),
    },
    remedy: "Check the pool's provider: its issuer, its allowed audiences and its attribute condition.",
  });
  const impersonation = stringAt(json, "service_account_impersonation_url");
  if (!impersonation) return federated;
  const reply = await exchangeJson(context, {
    service: "Google's IAM",
    url: endpointAt(`${place} service_account_impersonation_url`, impersonation),
    headers: { Authorization: `Bearer ${federated.value}` },
    json: { scope: [SCOPE] },
    remedy: "Give the workload's principal roles/iam.workloadIdentityUser on the service account.",
  });
  return { value: reply.field("accessToken"), expiresAt: Date.parse(reply.field("expireTime")) };
}
