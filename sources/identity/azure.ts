// A workload's identity in Azure. The build makes this file a bundle of its own.
import { objectAt, stringAt } from "../../base/json.ts";
import { readCredential } from "../credential-file.ts";
import {
  type AccessToken,
  below,
  endpointAt,
  exchangeJson,
  type IdentityContext,
  type IdentityRequest,
  identityError,
  metadataServer,
  requestAccessToken,
} from "./exchange.ts";

/** Whether the variables give the workload an identity of its own: by Azure Workload Identity, or by a client secret. */
export const hasAzureIdentity = (env: NodeJS.ProcessEnv): boolean =>
  Boolean(env.AZURE_CLIENT_SECRET || env.AZURE_FEDERATED_TOKEN_FILE);

/** The files in which `azureAccessToken` may find a credential. */
export const azureCredentialFiles = ({ AZURE_FEDERATED_TOKEN_FILE: file }: NodeJS.ProcessEnv): string[] =>
  file ? [file] : [];

/** A token for the identity that `hasAzureIdentity` found. As in Azure's SDKs, a client secret comes first. */
export async function azureAccessToken(context: IdentityContext, scope: string): Promise<AccessToken> {
  const { env } = context;
  const authority = endpointAt(
    "AZURE_AUTHORITY_HOST",
    env.AZURE_AUTHORITY_HOST || "https://login.microsoftonline.com/",
  );
  const proof: Record<string, string> = env.AZURE_CLIENT_SECRET
    ? { client_secret: env.AZURE_CLIENT_SECRET }
    : {
        client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion: readCredential(env.AZURE_FEDERATED_TOKEN_FILE ?? "", "The token for Azure"),
      };
  return requestAccessToken(context, {
    service: "Microsoft Entra ID",
    url: below(authority, `${idIn(env, "AZURE_TENANT_ID", "tenant-id")}/oauth2/v2.0/token`),
    form: { grant_type: "client_credentials", client_id: idIn(env, "AZURE_CLIENT_ID", "client-id"), scope, ...proof },
    remedy:
      "Check the client ID, the tenant and the scope, and that the identity's federated credential names this cluster's issuer and this service account.",
  });
}

function idIn(env: NodeJS.ProcessEnv, variable: string, annotation: string): string {
  const id = env[variable]?.trim() ?? "";
  if (/^\w[\w.-]*$/.test(id)) return id;
  const remedy = `Set it, or give the service account the annotation azure.workload.identity/${annotation}.`;
  throw identityError("rejected", variable, id ? "It is not an ID." : "It is not set.", remedy);
}

/** A token for one of the node's managed identities. With neither ID, Azure chooses. */
export function managedIdentityToken(
  context: IdentityContext,
  { resource, clientId, objectId }: { resource: string; clientId?: string; objectId?: string },
): Promise<AccessToken> {
  const query = { resource, ...(clientId && { client_id: clientId }), ...(objectId && { object_id: objectId }) };
  return requestAccessToken(context, metadataRequest(context, "identity/oauth2/token", query));
}

export interface AzureInstance {
  name?: string;
  scaleSet?: string;
  resourceGroup?: string;
  subscription?: string;
}

/** The virtual machine that the workload runs on. */
export async function azureInstance(context: IdentityContext): Promise<AzureInstance> {
  const compute = objectAt((await exchangeJson(context, metadataRequest(context, "instance"))).json, "compute");
  return {
    name: stringAt(compute, "name"),
    scaleSet: stringAt(compute, "vmScaleSetName"),
    resourceGroup: stringAt(compute, "resourceGroupName"),
    subscription: stringAt(compute, "subscriptionId"),
  };
}

function metadataRequest(context: IdentityContext, path: string, query = {}): IdentityRequest {
  const server = metadataServer(
    context,
    { variable: "AZURE_POD_IDENTITY_AUTHORITY_HOST", usual: "169.254.169.254" },
    {
      place: "Azure",
      reason: "There are no variables of Azure Workload Identity, and no client secret.",
      remedy: 'Give the pod the label azure.workload.identity/use: "true", and recreate it.',
    },
  );
  return {
    service: "Azure's metadata server",
    url: below(server, `metadata/${path}?${new URLSearchParams({ "api-version": "2018-02-01", ...query })}`),
    headers: { Metadata: "true" },
    remedy: "Check that the node has a managed identity. If it has several, choose one by its client ID.",
  };
}
