import { MimirError } from "../../base/errors.ts";
import { filePathFlaw, parseStorePath } from "../../base/paths.ts";
import { quoted } from "../../base/words.ts";
import type { FileContent, FileSet } from "../../engine/files/file-set.ts";
import { ENV_FILE, type Plan, type Refresh, type SecretSpec, settingsOf } from "../../plan/plan.ts";
import type { Answer, TemplateHost } from "../../templates/host.ts";
import { encodeEnvFile } from "../variables/env-formats.ts";
import { type SecretValues, textOf, type Variable, variablesOf } from "../variables/variables.ts";

export interface RenderHost extends TemplateHost {
  warn(warning: MimirError): void;
}

/** How to make some files from secrets. */
export interface Renderer {
  /** Unique in the pod, and the same after a restart. */
  id: string;
  /** The file or folder that it fills. */
  path: string;
  /** The NAME by which annotations know it. */
  name?: string;
  /** Whether its files are for the support volume. */
  support?: boolean;
  /** Milliseconds between reads of its secrets, or Infinity. */
  interval: number;
  /** A template file's bytes, in base64. They can change under a running pod, so the last good ones are saved. */
  source?: string;
  /** Undefined while a secret is pending. Throws a MimirError. */
  render(host: RenderHost): FileSet | undefined;
}

export const intervalOf = (refresh: Refresh): number => (refresh === "never" ? Infinity : refresh);

/** One folder for each path, with a file for each key. */
export function keyFileRecipes(plan: Plan): Renderer[] {
  const byFolder = new Map(plan.secrets.map((secret) => [parseStorePath(secret.path, "secrets").path, secret]));
  // `refresh-secrets.env` is about the same reads, and would have no effect if these asked more often.
  const interval = intervalOf(settingsOf(plan, ENV_FILE).refresh ?? plan.refresh);
  return [...byFolder].map(([path, secret]) => ({
    id: `keys:${path}`,
    path,
    interval,
    render(host) {
      const [read] = readAll([secret], host) ?? [];
      if (read?.values.size === 0) host.warn(noKeys(path));
      return read && keyFiles(read, plan.perms);
    },
  }));
}

export function envFileRecipe(plan: Plan): Renderer {
  const { path, perms, refresh = plan.refresh } = settingsOf(plan, ENV_FILE);
  return {
    id: "env",
    name: ENV_FILE,
    path,
    interval: intervalOf(refresh),
    render(host) {
      const variables = readVariables(plan, host);
      return variables && new Map([[path, { bytes: encodeEnvFile(variables, plan.envFormat), mode: perms }]]);
    },
  };
}

export function readVariables(plan: Plan, host: Pick<RenderHost, "secret" | "warn">): Variable[] | undefined {
  const secrets = readAll(plan.secrets, host);
  return secrets && variablesOf(secrets, host.warn);
}

/** Asks for every secret before it looks at any answer, so that they are all read side by side. */
export function readAll(secrets: SecretSpec[], host: Pick<RenderHost, "secret">): SecretValues[] | undefined {
  const answers = secrets.map((secret): [SecretSpec, Answer] => [
    secret,
    host.secret({ kind: "read", path: secret.path }),
  ]);
  const found = answers.flatMap(([secret, answer]) => {
    if ("error" in answer) throw answer.error;
    if (answer.status === "pending") return [];
    return { secret, path: parseStorePath(secret.path, "secrets").path, values: answer.values };
  });
  return found.length === secrets.length ? found : undefined;
}

function keyFiles({ path, values }: SecretValues, mode: number): FileSet {
  const files = new Map<string, FileContent>();
  for (const [key, value] of values) {
    const flaw = filePathFlaw(`${path}/${key}`);
    if (flaw) {
      const reason = `The key ${quoted(key)} cannot name a file: its path ${flaw}.`;
      const remedy = "Rename the key, or read this secret in a template.";
      throw new MimirError({ code: "MIMIR_PATH_INVALID", place: path, reason, remedy });
    }
    files.set(`${path}/${key}`, { bytes: Buffer.from(textOf(value)), mode });
  }
  return files;
}

function noKeys(place: string): MimirError {
  const reason = "The secret has no keys, so it gives no file and no variable.";
  return new MimirError({ code: "MIMIR_SECRET_EMPTY", place, reason, remedy: "Check the path, or add a key." });
}
