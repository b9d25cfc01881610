// The auth methods that do not send a service account's token. They are not in the Vault source's bundle, so they take
// what they use of it from its index.ts: a second copy of its classes would fail `instanceof`.
import { AppRole, type AppRoleSettings } from "./approle.ts";
import { type CertSettings, certMethod } from "./cert.ts";
import { type AwsSettings, type AzureSettings, awsMethod, azureMethod, type GcpSettings, gcpMethod } from "./clouds.ts";
import type { MethodContext, OpenedMethod } from "./context.ts";
import { tokenFileMethod } from "./token-file.ts";

export type MethodSettings =
  | ({ type: "approle" } & AppRoleSettings)
  | ({ type: "cert" } & CertSettings)
  | { type: "token_file"; file: string }
  | ({ type: "aws" } & AwsSettings)
  | ({ type: "gcp" } & GcpSettings)
  | ({ type: "azure" } & AzureSettings);

export async function openMethod(settings: MethodSettings, context: MethodContext): Promise<OpenedMethod> {
  switch (settings.type) {
    case "approle":
      return new AppRole(settings, context);
    case "cert":
      return certMethod(settings, context);
    case "token_file":
      return tokenFileMethod(settings, context);
    case "aws":
      return awsMethod(settings, context);
    case "gcp":
      return gcpMethod(settings, context);
    case "azure":
      return azureMethod(settings, context);
  }
}
