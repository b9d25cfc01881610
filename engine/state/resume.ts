import { DEFAULT_SOURCE } from "../../sources/source.ts";
import type { Version } from "../cache/cache-entry.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { FileContent, FileSet } from "../files/file-set.ts";
import type { Output } from "../render/output.ts";
import type { RendererLoader } from "../render/renderer.ts";
import { basisLoader, loadRefreshPolicy, loadRequest, loadVersion, type StoredState } from "./stored-state.ts";

export function resumeCache(cache: SecretCache, state: StoredState, verify: boolean): void {
  for (const { request, version, upkeep, confirmedAt, interval = Infinity } of state.holdings) {
    if (!cache.sources.has(request.source ?? DEFAULT_SOURCE)) continue;
    const cached = { version: loadVersion(version), refreshPolicy: loadRefreshPolicy(upkeep), confirmedAt };
    cache.entryOf(loadRequest(request), interval).resume(cached, verify);
  }
}

interface Context {
  renderers: RendererLoader;
  cache: SecretCache;
  published: FileSet;
}

/** Gives each output the rendering that an earlier process published, if all of its files are still there. */
export async function resumeOutputs(outputs: readonly Output[], state: StoredState, context: Context): Promise<void> {
  const { renderers, cache, published } = context;
  const records = new Map(state.outputs.map((record) => [record.id, record]));
  const load = basisLoader(state);
  const cachedVersion = (key: string): Version => cache.entries.get(key)?.cached?.version as Version;
  for (const output of outputs) {
    const record = records.get(output.renderer.id);
    if (!record?.paths.every((path) => published.has(path))) continue;
    const { id, source: text, paths, basis, readsFiles, revised, remembered = [] } = record;
    const edited = text !== undefined && text !== output.renderer.text;
    const inputs = new Map(basis.map(([key, version]) => [key, version ? load(key, version) : cachedVersion(key)]));
    output.resume({
      renderer: (edited && (await renderers.restore?.(id, text))) || output.renderer,
      files: new Map(paths.map((path) => [path, published.get(path) as FileContent])),
      inputs,
      remembered: new Map(remembered.map(([key, text, renewAt]) => [key, { text, renewAt: renewAt ?? undefined }])),
      readsFiles,
      outdated: !revised && cache.renderingRevised(inputs),
    });
  }
}
