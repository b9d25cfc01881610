/**
 * For each kind of source, the environment variables that hold its credentials. They are hidden from templates and
 * from the commands that Mimir starts, whether or not that source is loaded.
 */
export const CREDENTIAL_VARIABLES = {
  vault: [
    "MIMIR_TOKEN",
    ...["TOKEN", "CLIENT_KEY_BYTES", "HEADERS", "MFA"].flatMap((name) => [`VAULT_${name}`, `BAO_${name}`]),
  ],
  "secrets-file": [],
} satisfies Record<string, string[]>;

export const isCredentialVariable = (name: string): boolean =>
  Object.values(CREDENTIAL_VARIABLES).flat().includes(name);

/**
 * The same for the clouds. These are hidden only by a login that uses that cloud. Anywhere else they are the app's own,
 * such as the keys that a command of `mimir run` needs.
 */
export const CLOUD_CREDENTIAL_VARIABLES = {
  aws: ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_CONTAINER_AUTHORIZATION_TOKEN"],
  gcp: ["GOOGLE_CREDENTIALS", "GOOGLE_CLOUD_KEYFILE_JSON"],
  azure: ["AZURE_CLIENT_SECRET"],
};
