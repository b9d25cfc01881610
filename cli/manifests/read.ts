import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { MimirError, systemCode } from "../../base/errors.ts";
import { inputName } from "../../base/read-input.ts";
import { readSources } from "../../base/yaml-input.ts";
import { isObject } from "../../webhook/pod/pod.ts";
import { Manifest } from "./manifest.ts";

export interface Unreadable {
  file: string;
  error: MimirError;
}

export interface ManifestInput {
  manifests: Manifest[];
  unreadable: Unreadable[];
}

/** Every document of these files and folders. One that cannot be read does not keep the others from being read. */
export async function readManifests(names: string[]): Promise<ManifestInput> {
  const yaml = await import("yaml");
  const input: ManifestInput = { manifests: [], unreadable: [] };
  const attempt = <Item>(file: string, step: () => Item[]): Item[] => {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof MimirError)) throw error;
      input.unreadable.push({ file: inputName(file), error });
      return [];
    }
  };
  for (const file of new Set(names.flatMap((name) => attempt(name, () => filesOf(name))))) {
    const sources = attempt(file, () => readSources(file));
    for (const source of sources) input.manifests.push(...attempt(file, () => [new Manifest(yaml, source)]));
  }
  if (input.unreadable.length === 0 && !input.manifests.some(({ value }) => isObject(value) || Array.isArray(value))) {
    input.unreadable.push(nothingIn(names.map(inputName)[0] ?? ""));
  }
  return input;
}

/** Like `readManifests`, but fails if any document is unreadable. */
export async function readAllManifests(names: string[]): Promise<Manifest[]> {
  const { manifests, unreadable } = await readManifests(names);
  if (unreadable.length > 0) throw new AggregateError(unreadable.map(({ error }) => error));
  return manifests;
}

// Empty input is an error, since a failed `helm template` leaves an empty pipe that would otherwise pass.
function nothingIn(file: string): Unreadable {
  const reason = "It holds no Kubernetes object.";
  const remedy = "Check the path, or the command before the pipe. In a folder, files end in .yaml, .yml or .json.";
  return { file, error: new MimirError({ code: "MIMIR_NO_MANIFEST", place: file, reason, remedy }) };
}

function filesOf(name: string): string[] {
  try {
    if (name === "-" || !statSync(name).isDirectory()) return [name];
  } catch {
    // Reading the file fails next, with an error that names the cause.
    return [name];
  }
  return filesBelow(name);
}

/** Links to folders are not followed, since they may loop. */
function filesBelow(folder: string): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((entry) => {
        if (entry.isDirectory()) return filesBelow(join(folder, entry.name));
        return /\.(ya?ml|json)$/i.test(entry.name) ? join(folder, entry.name) : [];
      });
  } catch (error) {
    if (error instanceof MimirError) throw error;
    const reason = `The folder cannot be read (${systemCode(error)}).`;
    throw new MimirError({ code: "MIMIR_FILE_READ", place: folder, reason, remedy: "Check its permissions." });
  }
}
