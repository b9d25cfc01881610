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
