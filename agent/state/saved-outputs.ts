import type { FileContent, FileSet } from "../files/file-set.ts";
import type { Output, Rendering } from "../outputs/output.ts";
import { fileNameOf, fileRecipe } from "../outputs/template-recipe.ts";
import type { Plan } from "../plan.ts";
import type { Version } from "../secrets/holding.ts";
import type { Keeper } from "../secrets/keeper.ts";
import { loadVersion, type SavedVersion, saveVersion } from "./saved-holdings.ts";

/** What the published files of one recipe were made from. The files themselves are read back from the volume. */
export interface SavedOutput {
  id: string;
  source?: string;
  paths: string[];
  /** By request key; null stands for the version that is held. */
  basis: [key: string, version: SavedVersion | null][];
  readsFiles: boolean;
}

export function saveOutputs(published: readonly Rendering[], keeper: Keeper): SavedOutput[] {
  return published.map(({ recipe: { id, source }, files, basis, readsFiles }) => ({
    id,
    source,
    paths: [...files.keys()],
    basis: [...basis].map(([key, version]) => [
      key,
      keeper.holdings.get(key)?.held?.version === version ? null : saveVersion(version),
    ]),
    readsFiles,
  }));
}

interface Resumption {
  plan: Plan;
  keeper: Keeper;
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
      basis: basisOf(record, from.keeper),
      readsFiles,
    });
  }
}

function basisOf({ basis }: SavedOutput, keeper: Keeper): Map<string, Version> {
  return new Map(
    basis.map(([key, version]) => [
      key,
      version ? loadVersion(version) : (keeper.holdings.get(key)?.held?.version as Version),
    ]),
  );
}
