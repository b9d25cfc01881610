import { fileNameOf, fileRecipe } from "../../agent/renderers/templates.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Version } from "../cache/cache-entry.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { FileContent, FileSet } from "../files/file-set.ts";
import type { Output, Rendering } from "../render/output.ts";
import { loadVersion, type SavedVersion, saveVersion } from "./saved-entries.ts";

/** What the published files of one recipe were made from. The files themselves are read back from the volume. */
export interface SavedOutput {
  id: string;
  source?: string;
  paths: string[];
  /** By request key; null stands for the version that is held. */
  basis: [key: string, version: SavedVersion | null][];
  readsFiles: boolean;
}

export function saveOutputs(published: readonly Rendering[], cache: SecretCache): SavedOutput[] {
  return published.map(({ recipe: { id, source }, files, basis, readsFiles }) => ({
    id,
    source,
    paths: [...files.keys()],
    basis: [...basis].map(([key, version]) => [
      key,
      cache.holdings.get(key)?.held?.version === version ? null : saveVersion(version),
    ]),
    readsFiles,
  }));
}

interface Resumption {
  plan: Plan;
  cache: SecretCache;
  published: FileSet;
}

export async function resumeOutputs(outputs: readonly Output[], saved: SavedOutput[], from: Resumption): Promise<void> {
  const records = new Map(saved.map((record) => [record.id, record]));
  for (const output of outputs) {
    const record = records.get(output.recipe.id);
    if (!record?.paths.every((path) => from.published.has(path))) continue;
    const { id, source, paths, readsFiles } = record;
    const edited = source !== undefined && source !== output.recipe.source;
    output.resume({
      recipe: edited ? await fileRecipe(from.plan, fileNameOf(id), Buffer.from(source, "base64")) : output.recipe,
      files: new Map(paths.map((path) => [path, from.published.get(path) as FileContent])),
      basis: basisOf(record, from.cache),
      readsFiles,
    });
  }
}

function basisOf({ basis }: SavedOutput, cache: SecretCache): Map<string, Version> {
  return new Map(
    basis.map(([key, version]) => [
      key,
      version ? loadVersion(version) : (cache.holdings.get(key)?.held?.version as Version),
    ]),
  );
}
