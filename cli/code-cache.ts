import { readFileSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";

type Require = <Exports>(name: string) => Exports;

/**
 * Gives a `require` that loads Mimir's own bundles with the bytecode that was saved when the image was built, in files
 * whose names start with `prefix`. Node's own compile cache will not do: it is kept by user id, and the agent's varies.
 */
export function requireWithCache(prefix: string, { save }: { save: boolean }): Require {
  const modules = new Map<string, { exports: unknown }>();
  const load: Require = (name) => {
    // One of ours that Node loaded by itself would get a second copy of `shared`, whose errors fail `instanceof`.
    const bundle = /^\.\/((?!lib-).+\.cjs)$/.exec(name)?.[1];
    if (bundle === undefined) return require(name);
    const module = modules.get(bundle) ?? { exports: {} };
    if (!modules.has(bundle)) {
      modules.set(bundle, module);
      compile(`${__dirname}/${bundle}`, `${prefix}.${bundle}.cache`, save).runInThisContext()(
        module,
        module.exports,
        load,
      );
    }
    return module.exports;
  };
  return load;
}

function compile(filename: string, cache: string, save: boolean): Script {
  const source = `(function (module, exports, require) {${readFileSync(filename, "utf8")}\n})`;
  // V8 ignores a cache that does not fit.
  const script = new Script(source, { filename, cachedData: save ? undefined : readIfPresent(cache) });
  if (save) process.on("exit", () => writeFileSync(cache, script.createCachedData()));
  return script;
}

function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}
