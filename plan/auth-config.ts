import { type Fault, MimirError } from "../base/errors.ts";
import { parseStorePath } from "../base/paths.ts";
import { matching, oneOf, type Parser, parseRole } from "../base/values.ts";
import { listOf, nearest, quoted } from "../base/words.ts";
import { ConfigKeys, parseSwitch, type SecretKey } from "./auth-config-keys.ts";
import type { LoginMethod } from "./login-method.ts";
import type { AuthSettings } from "./plan.ts";

/** Vault Agent's `auto_auth.method`, from its configuration file or from vault-k8s's annotations. */
export interface AuthConfig {
  type: string;
  /** As `parseAuthPath` gives it. Absent, the method is taken to be mounted under its own name. */
  mountPath?: string;
  /** By Vault Agent's names for the keys, such as `role_id_file_path`. */
  config: Readonly<Record<string, unknown>>;
  /** Whether the administrator lets the agent ask a cloud's metadata server. */
  allowMetadata?: boolean;
  /** Where the type is written, for messages. */
  typePlace: string;
  /** Where a key is written, or would be if it is missing. */
  placeOf(key: string): string;
}

export interface AuthReading {
  /** Not to be used if there are `problems`. */
  auth: AuthSettings;
  /** For kubernetes and jwt, the file with the token, where the configuration names one. */
  tokenFile?: string;
  /** Every file that the login reads. */
  files: [place: string, path: string][];
  secrets: SecretKey[];
  problems: Fault[];
  warnings: Fault[];
}

type Reader = (keys: ConfigKeys, allowMetadata: boolean) => { role?: string; tokenFile?: string; method?: LoginMethod };

const parseWord = matching(/^[!-~]{1,2048}$/, "one word", "Write it in ASCII, with no spaces.");
const parseHeader = matching(/^[ -~]{1,2048}$/, "a header's value", "Write it in ASCII, on one line.");
const parseRegion = matching(/^[a-z]{2,8}(-[a-z0-9]{1,16}){1,4}$/, "a region of AWS", "Write one such as eu-west-1.");
const parseMinutes = matching(/^\d{1,3}$/, "a number of minutes", "Write one such as 15.");
const parseAccount = matching(/^[\w.@+-]{1,256}$/, "a service account", "Give its email address.");

function roleOf(keys: ConfigKeys): string | undefined {
  keys.require("role", "Name the store's role for this pod.");
  return keys.optional("role", parseRole);
}

const kubernetes: Reader = (keys) => ({ role: roleOf(keys), tokenFile: keys.file("token_path") });

const jwt: Reader = (keys) => {
  const role = roleOf(keys);
  keys.require("path", "Name the file that holds the JWT.");
  keys.accept("jwt_read_period", "remove_jwt_follows_symlinks");
  if (keys.optional("remove_jwt_after_reading", parseSwitch)) {
    keys.warnings.push({
      code: "MIMIR_ANNOTATION_IGNORED",
      place: keys.placeOf("remove_jwt_after_reading"),
      reason: "The agent reads the JWT for each login, and never removes it.",
      remedy: "Keep the file on a volume that the app does not mount.",
    });
  }
  return { role, tokenFile: keys.file("path") };
};

const approle: Reader = (keys) => {
  keys.require("role_id_file_path", "Name the file that holds the role ID.");
  const method: LoginMethod = {
    type: "approle",
    roleIdFile: keys.file("role_id_file_path") ?? "",
    secretIdFile: keys.file("secret_id_file_path"),
    wrappingPath: keys.optional("secret_id_response_wrapping_path", (text, place) => parseStorePath(text, place).path),
    removeSecretIdFile: keys.optional("remove_secret_id_file_after_reading", parseSwitch) ?? true,
  };
  return { method };
};

const cert: Reader = (keys) => {
  keys.requireTogether("client_cert", "client_key");
  // The files are always read again when they change.
  keys.accept("reload", "reload_period");
  const method: LoginMethod = {
    type: "cert",
    name: keys.optional("name", parseRole),
    caPath: keys.file("ca_cert"),
    certFile: keys.file("client_cert"),
    keyFile: keys.file("client_key"),
  };
  return { method };
};

const tokenFile: Reader = (keys) => {
  keys.require("token_file_path", "Name the file that holds the token.");
  return { method: { type: "token_file", file: keys.file("token_file_path") ?? "" } };
};

const aws: Reader = (keys) => {
  if (keys.optional("type", oneOf(["iam", "ec2"])) === "ec2") {
    const reason =
      "Mimir does not log in with an EC2 instance's identity document, which every pod on the node shares.";
    keys.refuse("type", reason, `Use a role of the type iam, ${OR_LEAVE_IT}`, "MIMIR_ANNOTATION_UNSUPPORTED");
  }
  keys.requireTogether("access_key", "secret_key");
  keys.secret("access_key", "AWS_ACCESS_KEY_ID");
  keys.secret("secret_key", "AWS_SECRET_ACCESS_KEY");
  keys.secret("session_token", "AWS_SESSION_TOKEN");
  // Credentials are fetched anew for each login, and only the type ec2 has a nonce.
  keys.accept("credential_poll_interval", "nonce");
  const [region, serverId] = [keys.optional("region", parseRegion), keys.optional("header_value", parseHeader)];
  return { role: roleOf(keys), method: { type: "aws", region, serverId } };
};

const gcp: Reader = (keys, allowMetadata) => {
  const proof = keys.optional("type", oneOf(["iam", "gce"])) ?? "iam";
  if (proof === "gce" && !allowMetadata) {
    const reason = "The type gce asks Google's metadata server, and the administrator does not allow that.";
    const remedy = "Ask for vault.allowMetadataServer (--allow-metadata-server), or use the type iam with a key.";
    keys.refuse("type", reason, remedy, "MIMIR_METADATA_NOT_ALLOWED");
  }
  keys.secret("credentials", "GOOGLE_CREDENTIALS");
  // Vault Agent reads it and makes no use of it.
  keys.accept("project");
  const serviceAccount = keys.optional("service_account", parseAccount);
  const jwtMinutes = Number(keys.optional("jwt_exp", parseMinutes)) || undefined;
  return { role: roleOf(keys), method: { type: "gcp", proof, serviceAccount, jwtMinutes } };
};

const azure: Reader = (keys) => {
  keys.require("resource", "Give the resource of the store's Azure auth, such as https://management.azure.com/.");
  if (keys.has("client_id") && keys.has("object_id"))
    keys.refuse("object_id", "It has client_id beside it, and each names an identity.", "Give one of the two.");
  const method: LoginMethod = {
    type: "azure",
    resource: keys.optional("resource", parseWord) ?? "",
    scope: keys.optional("scope", parseWord),
    fromEnvironment: keys.optional("authenticate_from_environment", parseSwitch) ?? false,
    clientId: keys.optional("client_id", parseWord),
    objectId: keys.optional("object_id", parseWord),
  };
  return { role: roleOf(keys), method };
};

const READERS = new Map(Object.entries({ kubernetes, jwt, approle, cert, token_file: tokenFile, aws, gcp, azure }));

const OR_LEAVE_IT = 'or leave the pod to vault-k8s with mimir.norncorp.com/inject: "false".';

/** The keys that `secrets` may hold. */
export const SECRET_KEYS = ["access_key", "secret_key", "session_token", "credentials"];

// vault-k8s gives these to every method, so many configurations have them where they mean nothing.
const ALWAYS_PASSED = ["role", "token_path"];

/** Turns an auth method's configuration into the plan's settings. It reports every problem, and throws none. */
export function readAuthConfig({ type, mountPath, config, ...context }: AuthConfig): AuthReading {
  const keys = new ConfigKeys(config, context.placeOf);
  const reader = READERS.get(type);
  const { role = "", tokenFile, method } = reader?.(keys, context.allowMetadata === true) ?? {};
  if (reader) {
    const unknown = Object.keys(config).filter((key) => !keys.known.has(key) && !ALWAYS_PASSED.includes(key));
    keys.warnings.push(...unknown.map((key) => unknownKey(key, type, keys)));
  } else {
    keys.problems.push(unknownMethod(type, context.typePlace));
  }
  const path = type === "token_file" ? "token" : (mountPath ?? type);
  const { files, secrets, problems, warnings } = keys;
  return { auth: { path, role, ...(method && { method }) }, tokenFile, files, secrets, problems, warnings };
}

export const parseAuthType: Parser<string> = (text, place) => {
  if (READERS.has(text)) return text;
  throw new MimirError(unknownMethod(text, place));
};

function unknownMethod(type: string, place: string): Fault {
  const meant = nearest(type, READERS.keys(), type.length > 4 ? 2 : 0);
  return {
    code: "MIMIR_ANNOTATION_UNSUPPORTED",
    place,
    reason: `Mimir logs in with ${listOf([...READERS.keys()], "or")} auth, and not with ${quoted(type)}.`,
    remedy: meant ? `Did you mean ${meant}?` : `Give the pod a login of one of those kinds, ${OR_LEAVE_IT}`,
  };
}

function unknownKey(key: string, type: string, { known, placeOf }: ConfigKeys): Fault {
  const meant = nearest(key, known);
  return {
    code: "MIMIR_ANNOTATION_UNKNOWN",
    place: placeOf(key),
    reason: `It goes to the ${type} auth method, in which Mimir knows no key ${quoted(key)}, so it has no effect here.`,
    remedy: meant ? `Did you mean ${meant}?` : `Check the auth type, whose keys are ${listOf([...known].sort())}.`,
  };
}
