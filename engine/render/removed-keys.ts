import { MimirError } from "../../base/errors.ts";
import { listOf, quoted } from "../../base/words.ts";
import type { Rendering } from "./output.ts";
import type { Renderer } from "./renderer.ts";

/**
 * One warning for each secret that has lost keys. `removed` are the files that a swap took away, and `before` is what
 * the old files were made from.
 */
export function removedKeyWarnings(
  removed: string[],
  renderers: Renderer[],
  before: readonly Rendering[],
): MimirError[] {
  if (removed.length === 0) return [];
  const gone = new Set(removed);
  const earlier = new Map(before.map(({ renderer, files }) => [renderer.id, files]));
  const accounted = new Set(before.flatMap(({ files }) => [...files.keys()]));
  const unaccounted = removed.filter((path) => !accounted.has(path));
  return renderers.flatMap(({ id, keyFiles }) => {
    if (!keyFiles) return [];
    const { secret, prefix } = keyFiles;
    // Without saved state, as when `mimir run` finds its folder filled, the secret's own folder tells whose a file was.
    const inFolder = (path: string): boolean =>
      prefix !== "" && path.startsWith(prefix) && !path.includes("/", prefix.length);
    const own = earlier.get(id);
    const paths = own ? [...own.keys()].filter((path) => gone.has(path)) : unaccounted.filter(inFolder);
    const keys = paths.map((path) => path.slice(prefix.length));
    return keys.length > 0 ? [warningFor(secret, keys)] : [];
  });
}

function warningFor(place: string, keys: string[]): MimirError {
  const names = listOf(keys.map(quoted));
  const [noun, pronoun] = keys.length > 1 ? ["keys", "them"] : ["key", "it"];
  return new MimirError({
    code: "MIMIR_KEY_REMOVED",
    place,
    reason: `The secret no longer has the ${noun} ${names}, so the app no longer gets ${pronoun}.`,
    remedy: `If that was not meant, write ${pronoun} again: \`kv put\` replaces every key, and \`kv patch\` only those named.`,
  });
}
