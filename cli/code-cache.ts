import { readFileSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";

/**
 * Loads a bundle with bytecode that was saved when the image was built. V8 ignores a cache that does not fit. Node's
 * own compile cache is kept by user id, and the agent runs under any.
 */
export function requireWithCache<Exports>(bundle: string, cache: string, { save }: { save: boolean }): Exports {
  const source = `(function (module, exports, require) {${readFileSync(bundle, "utf8")}\n})`;
  const script = new Script(source, { filename: bundle, cachedData: save ? undefined : readIfPresent(cache) });
  if (save) process.on("exit", () => writeFileSync(cache, script.createCachedData()));
  const loaded = { exports: {} };
  script.runInThisContext()(loaded, loaded.exports, require);
  return loaded.exports as Exports;
}

function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}
