/** How the agent logs in, where that is not with a service account's token. The paths are in the agent's container. */
export type LoginMethod = AppRoleLogin | CertLogin | TokenFileLogin | AwsLogin | GcpLogin | AzureLogin;

export interface AppRoleLogin {
  type: "approle";
  roleIdFile: string;
  /** Absent for a role with `bind_secret_id` off. */
  secretIdFile?: string;
  /** If set, the file holds a wrapping token, which must have been made by a request to this path. */
  wrappingPath?: string;
  removeSecretIdFile: boolean;
}

/** The files stand in for those of `TlsSettings`, in the login and its renewals alone. */
export interface CertLogin {
  type: "cert";
  /** The certificate role. Absent, the store tries each. */
  name?: string;
  caPath?: string;
  certFile?: string;
  keyFile?: string;
}

export interface TokenFileLogin {
  type: "token_file";
  file: string;
}

export interface AwsLogin {
  type: "aws";
  /** That of the STS endpoint for which the request is signed. */
  region?: string;
  /** The value of the header X-Vault-AWS-IAM-Server-ID. */
  serverId?: string;
}

export interface GcpLogin {
  type: "gcp";
  /** `iam` has Google sign a JWT, and `gce` takes an identity token from the metadata server. */
  proof: "iam" | "gce";
  serviceAccount?: string;
  /** How long the signed JWT lasts. */
  jwtMinutes?: number;
}

export interface AzureLogin {
  type: "azure";
  resource: string;
  scope?: string;
  /** Whether the pod's own variables come before the node's managed identity. */
  fromEnvironment: boolean;
  /** These two choose among the node's managed identities. */
  clientId?: string;
  objectId?: string;
}
