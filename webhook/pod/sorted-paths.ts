// Questions about which paths lie in which. Listing every folder of every path instead would be quadratic in its length.

/** The folders that lead to a set of paths. */
export class Folders {
  readonly #paths: string[];

  /** A path that ends in a slash is itself a folder. */
  constructor(paths: string[]) {
    this.#paths = paths.toSorted();
  }

  has(folder: string): boolean {
    const start = `${folder}/`;
    let [low, high] = [0, this.#paths.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#paths[middle] as string) < start) low = middle + 1;
      else high = middle;
    }
    return this.#paths[low]?.startsWith(start) ?? false;
  }
}

/** For each of the distinct `paths` that lies in others, the deepest of those. The result is in sorted order. */
export function enclosingPaths(paths: Iterable<string>): Map<string, string> {
  const enclosing = new Map<string, string>();
  // In sorted order a path comes after all that it starts with, and nothing that lacks such a start comes between.
  const starts: string[] = [];
  for (const path of [...paths].sort()) {
    while (starts.length > 0 && !path.startsWith(starts.at(-1) as string)) starts.pop();
    const folder = starts.findLast(({ length }) => path[length] === "/");
    if (folder !== undefined) enclosing.set(path, folder);
    starts.push(path);
  }
  return enclosing;
}
