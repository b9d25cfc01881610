import { type JsonObject, objectAt, parseJson, stringAt } from "../../base/json.ts";
import { credentialIfAny, readCredential } from "../credential-file.ts";
import { identityError } from "./exchange.ts";

/** A service account's key, or the configuration of workload identity federation. */
export interface GoogleCredentials {
  /** The variable or the file that holds them. */
  place: string;
  json: JsonObject;
  /** Throws for a text field that is not there. */
  field(name: string): string;
}

const INLINE = ["GOOGLE_CREDENTIALS", "GOOGLE_CLOUD_KEYFILE_JSON"];

const homeFileOf = (env: NodeJS.ProcessEnv): string | undefined => env.HOME && `${env.HOME}/.gcp/credentials`;

/** Undefined if there are none, which leaves the metadata server. */
export function findGoogleCredentials(env: NodeJS.ProcessEnv): GoogleCredentials | undefined {
  const variable = INLINE.find((name) => env[name]);
  if (variable) return parsed(variable, env[variable] as string);
  const [home, named] = [homeFileOf(env), env.GOOGLE_APPLICATION_CREDENTIALS];
  const inHome = home && credentialIfAny(home);
  if (inHome) return parsed(home, inHome);
  return named ? parsed(named, readCredential(named, "Google's credentials file")) : undefined;
}

function parsed(place: string, text: string): GoogleCredentials {
  const json = parseJson(text);
  if (!(json instanceof Map)) throw unusable(place, "It does not hold a JSON object.");
  const missing = (name: string): never => {
    throw unusable(place, `It has no ${name}.`);
  };
  return { place, json, field: (name) => stringAt(json, name) || missing(name) };
}

export function unusable(place: string, reason: string): Error {
  const remedy =
    "Give a service account's key, or a configuration from `gcloud iam workload-identity-pools create-cred-config` that reads its token from a file.";
  return identityError("rejected", place, reason, remedy);
}

/** The token that federation exchanges. Other sources would have us run a program, or ask a metadata server. */
export function subjectTokenOf({ place, json }: GoogleCredentials): string {
  const source = objectAt(json, "credential_source");
  const file = stringAt(source, "file");
  if (!file) throw unusable(place, "Its credential_source names no file.");
  const text = readCredential(file, "The token for Google");
  const format = objectAt(source, "format");
  if (stringAt(format, "type") !== "json") return text;
  return parsed(file, text).field(stringAt(format, "subject_token_field_name") ?? "subject_token_field_name");
}

/** The files in which a credential may be found. */
export function googleCredentialFiles(env: NodeJS.ProcessEnv): string[] {
  const files = [homeFileOf(env), env.GOOGLE_APPLICATION_CREDENTIALS];
  try {
    files.push(stringAt(objectAt(findGoogleCredentials(env)?.json, "credential_source"), "file"));
  } catch {
    // The login reports it.
  }
  return files.flatMap((file) => file || []);
}
