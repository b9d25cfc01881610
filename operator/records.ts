import { MimirError } from "../base/errors.ts";
import { type Log, logError, logWarning } from "../base/log.ts";
import { decodeRecord, encodeRecord, foreignRecord } from "../controller/stored-record.ts";
import type { KubeClient, Metadata, Resource } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import { isWrittenInPlace } from "../kube/provenance.ts";
import { type KubernetesSecret, secretPath } from "./resource.ts";
import { RECORD_SHAPES } from "./stored-records.ts";

const TYPE = "mimir.norncorp.com/state";
const LABEL = "mimir.norncorp.com/state";
const KEY = "state.json";
const MOST_BYTES = 2 ** 20;

// Says where a record was written, as its Secret's namespace and uid. No restore through the API can keep a uid, so this
// tells a copy from the original in another cluster and in the same one, and takes no right to read anything else.
const HOME = "mimir.norncorp.com/home";

/** A `copy` was restored, from this cluster or another. One from `elsewhere` was written in another namespace. */
type Origin = "here" | "copy" | "elsewhere" | "unknown";

export interface Loaded<Content> {
  /** Its Secret's. */
  name: string;
  content: Content;
  origin: Origin;
  /** Whether it names this Secret as its home. Saving it sees to that. */
  isMarked: boolean;
}

/**
 * Keeps one kind of record as Secrets in the operator's own namespace. They hold tokens, which open more than the target
 * Secret does, so they must not be where that Secret's readers can see them.
 */
export class Records<Content extends object> {
  readonly #api: KubeClient;
  readonly #namespace: string;
  readonly #kind: "login" | "secret";
  /** Of the Secrets that exist, by name. */
  readonly #uids = new Map<string, string>();

  constructor(api: KubeClient, namespace: string, kind: "login" | "secret") {
    this.#api = api;
    this.#namespace = namespace;
    this.#kind = kind;
  }

  /** What cannot be read is logged, and left for a person or a later release. `keep` gives what to hold of each. */
  async load(log: Log, keep = (content: Content, _bytes: number): Content => content): Promise<Loaded<Content>[]> {
    const records: Loaded<Content>[] = [];
    const query = { labelSelector: `${LABEL}=${this.#kind}`, fieldSelector: `type=${TYPE}` };
    await this.#api.list<KubernetesSecret>(secretPath(this.#namespace), query, ({ metadata, data }) => {
      const { name, uid } = metadata;
      this.#uids.set(name, uid);
      try {
        const bytes = Buffer.from(data?.[KEY] ?? "", "base64");
        const content = keep(decodeRecord(bytes, this.#placeOf(name), RECORD_SHAPES[this.#kind]), bytes.length);
        const isMarked = metadata.annotations?.[HOME] === this.#homeOf(uid);
        records.push({ name, content, isMarked, origin: this.#originOf(metadata) });
      } catch (error) {
        logWarning(log, error, name);
      }
    });
    return records;
  }

  async save(id: string, record: Content): Promise<void> {
    const bytes = encodeRecord(record);
    if (bytes.length > MOST_BYTES) throw tooLarge();
    const name = this.#nameOf(id);
    const known = this.#uids.get(name);
    // A new Secret's uid is known only once it exists, so marking it takes a second write.
    if ((await this.#write(name, bytes)) !== known) await this.#write(name, bytes);
  }

  async remove(id: string): Promise<void> {
    await this.#delete(this.#nameOf(id));
  }

  /** Deletes records that came from another installation. One that cannot be deleted is tried again in the next term. */
  async drop(foreign: Loaded<Content>[], log: Log): Promise<void> {
    for (const { name } of foreign) {
      logError(log, foreignRecord(this.#placeOf(name)), "warn");
      await this.#delete(name).catch((error: unknown) => logWarning(log, error, name));
    }
  }

  /** Gives the Secret's uid. */
  async #write(name: string, bytes: Buffer): Promise<string> {
    const known = this.#uids.get(name);
    const annotations = known ? { [HOME]: this.#homeOf(known) } : undefined;
    const metadata = { name, labels: { [LABEL]: this.#kind }, annotations };
    const body = { metadata, type: TYPE, data: { [KEY]: bytes.toString("base64") } };
    const create = (): Promise<Resource> => this.#api.send("create", secretPath(this.#namespace), body);
    const update = (): Promise<Resource> => this.#api.send("update", secretPath(this.#namespace, name), body);
    const [likely, other] = known ? [update, create] : [create, update];
    const { uid } = ((await likely().catch(onStatus([404, 409], undefined))) ?? (await other())).metadata;
    this.#uids.set(name, uid);
    return uid;
  }

  async #delete(name: string): Promise<void> {
    await this.#api.send("delete", secretPath(this.#namespace, name)).catch(onStatus([404], undefined));
    this.#uids.delete(name);
  }

  #originOf(metadata: Metadata): Origin {
    const home = metadata.annotations?.[HOME];
    if (home === this.#homeOf(metadata.uid)) return "here";
    if (home !== undefined) return home.startsWith(`${this.#namespace}/`) ? "copy" : "elsewhere";
    // The first release marked no record.
    const inPlace = isWrittenInPlace(metadata);
    if (inPlace === undefined) return "unknown";
    return inPlace ? "here" : "copy";
  }

  #homeOf(uid: string): string {
    return `${this.#namespace}/${uid}`;
  }

  #placeOf(name: string): string {
    return `Secret ${this.#namespace}/${name}`;
  }

  #nameOf(id: string): string {
    return `mimir-${this.#kind}-${id}`;
  }
}

function tooLarge(): MimirError {
  return new MimirError({
    code: "MIMIR_LIMIT",
    place: "spec",
    reason: "The store's replies and the Secret made from them are over the 1 MiB that the operator can save.",
    remedy: "Keep each MimirSecret's data under 400 KiB.",
  });
}
