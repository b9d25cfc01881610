import { MimirError } from "../../base/errors.ts";
import { textOf } from "../../base/json.ts";
import { filePathFlaw, parseStorePath } from "../../base/paths.ts";
import { quoted } from "../../base/words.ts";
import type { FileContent, FileSet } from "../../engine/files/file-set.ts";
import { intervalOf, type Renderer, type RenderHost } from "../../engine/render/renderer.ts";
import { ENV_FILE, type Plan, type SecretSpec, settingsOf } from "../../plan/plan.ts";
import type { Answer } from "../../templates/host.ts";
import { encodeEnvFile } from "../variables/env-formats.ts";
import { type SecretValues, type Variable, variablesOf } from "../variables/variables.ts";

/** One folder for each path, with a file for each key. */
export function keyFileRenderers(plan: Plan): Renderer[] {
  const byFolder = new Map(plan.secrets.map((secret) => [parseStorePath(secret.path, "secrets").path, secret]));
  // These files share their reads with the env file, so `refresh-secrets.env` only has an effect if they obey it too.
  const interval = intervalOf(settingsOf(plan, ENV_FILE).refresh ?? plan.refresh);
  return [...byFolder].map(([path, secret]) => ({
    id: `keys:${path}`,
    path,
    keyFiles: { secret: path, prefix: `${path}/` },
    interval,
    render(host) {
      const [read] = readAll([secret], host) ?? [];
      if (read?.values.size === 0) host.warn(noKeys(path));
      return read && keyFiles(read, plan.perms);
    },
  }));
}

export function envFileRenderer(plan: Plan): Renderer {
  const { path, perms, refresh = plan.refresh } = settingsOf(plan, ENV_FILE);
  return {
    id: "env",
    label: "the env file",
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
