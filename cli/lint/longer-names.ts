import type { ManifestObject } from "../manifests/objects.ts";
import { NamespaceIndex } from "./namespace-index.ts";

// Kubernetes allows no longer name, which bounds the work for each.
const LONGEST_NAME = 253;

const keyOf = (...parts: string[]): string => parts.join("/");

/** Finds objects whose names hold one of the `sought` names, without comparing every name with every other. */
export class LongerNames<Item extends { kind: string; object: ManifestObject }> {
  readonly #sought: Set<string>;
  readonly #lengths: Set<number>;
  /** By kind and sought name; by those and the prefix; and by those, the prefix and the suffix. */
  readonly #index = new NamespaceIndex<Item>();

  constructor(sought: string[]) {
    this.#sought = new Set(sought);
    this.#lengths = new Set(sought.map(({ length }) => length).filter((length) => length <= LONGEST_NAME));
  }

  add(item: Item, names: string[]): void {
    for (const name of new Set(names.filter(({ length }) => length <= LONGEST_NAME))) {
      for (const parts of this.#splits(name))
        for (const count of [1, 2, 3]) this.#index.add(keyOf(item.kind, ...parts.slice(0, count)), item.object, item);
    }
  }

  anyHolding(from: ManifestObject, kind: string, sought: string): Item | undefined {
    return this.#index.first(keyOf(kind, sought), from);
  }

  /** Those with a prefix and a suffix that the name of `from` has too, since Kustomize gives both objects the same. */
  renamedWith(from: ManifestObject, kind: string, sought: string): { item: Item; wholeWords: boolean }[] {
    if (!this.anyHolding(from, kind, sought)) return [];
    const name = String(from.resource.metadata?.name).slice(0, LONGEST_NAME);
    const cuts = Array.from({ length: name.length + 1 }, (_, at) => at);
    const prefixes = cuts.map((at) => name.slice(0, at));
    return prefixes
      .filter((prefix) => this.#index.first(keyOf(kind, sought, prefix), from))
      .flatMap((prefix) =>
        cuts.flatMap((at) => {
          const suffix = name.slice(at);
          const item = this.#index.first(keyOf(kind, sought, prefix, suffix), from);
          return item ? { item, wholeWords: /(^|[-.])$/.test(prefix) && /^($|[-.])/.test(suffix) } : [];
        }),
      );
  }

  *#splits(name: string): Generator<[sought: string, prefix: string, suffix: string]> {
    for (const length of this.#lengths) {
      for (let at = 0; at + length <= name.length; at++) {
        const part = name.slice(at, at + length);
        if (this.#sought.has(part)) yield [part, name.slice(0, at), name.slice(at + length)];
      }
    }
  }
}
