import type { ManifestObject } from "../manifests/objects.ts";

const NO_NAMESPACE = "";

const namespaceOf = ({ resource }: ManifestObject): string => resource.metadata?.namespace || NO_NAMESPACE;

/** Items by a key and a namespace, since the input may be a whole cluster's objects. */
export class NamespaceIndex<Item> {
  readonly #items = new Map<string, Map<string, Item[]>>();

  add(key: string, owner: ManifestObject, item: Item): void {
    const byNamespace = this.#items.get(key) ?? new Map<string, Item[]>();
    const namespace = namespaceOf(owner);
    const items = byNamespace.get(namespace) ?? [];
    items.push(item);
    this.#items.set(key, byNamespace.set(namespace, items));
  }

  /** The first that `find` would give. */
  first(key: string, from: ManifestObject): Item | undefined {
    const byNamespace = this.#items.get(key);
    const namespace = namespaceOf(from);
    if (namespace === NO_NAMESPACE) return byNamespace?.values().next().value?.[0];
    return (byNamespace?.get(namespace) ?? byNamespace?.get(NO_NAMESPACE))?.[0];
  }

  /** Those in the namespace of `from`. A manifest with no namespace matches any namespace. */
  find(key: string, from: ManifestObject): Item[] {
    const byNamespace = this.#items.get(key);
    const namespace = namespaceOf(from);
    if (!byNamespace) return [];
    if (namespace === NO_NAMESPACE) return [...byNamespace.values()].flat();
    return (byNamespace.get(namespace) ?? []).concat(byNamespace.get(NO_NAMESPACE) ?? []);
  }
}
