import { MimirError } from "../base/errors.ts";
import { type Log, logWarning } from "../base/log.ts";
import { decodeRecord, encodeRecord } from "../controller/stored-record.ts";
import type { KubeClient } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import { secretPath } from "./resource.ts";
import type { KubernetesSecret } from "./target.ts";

const TYPE = "mimir.norncorp.com/state";
const LABEL = "mimir.norncorp.com/state";
const KEY = "state.json";
const MOST_BYTES = 2 ** 20;

/**
 * Keeps one kind of record as Secrets in the operator's own namespace. They hold tokens, which open more than the target
 * Secret does, so they must not be where that Secret's readers can see them.
 */
export class Records<Content extends object> {
  readonly #api: KubeClient;
  readonly #namespace: string;
  readonly #kind: string;
  readonly #existing = new Set<string>();

  constructor(api: KubeClient, namespace: string, kind: "login" | "secret") {
    this.#api = api;
    this.#namespace = namespace;
    this.#kind = kind;
  }

  /** What cannot be read is logged, and left for a person or a later release. */
  async load(log: Log): Promise<Content[]> {
    const records: Content[] = [];
    const query = { labelSelector: `${LABEL}=${this.#kind}`, fieldSelector: `type=${TYPE}` };
    await this.#api.list<KubernetesSecret>(secretPath(this.#namespace), query, ({ metadata: { name }, data }) => {
      this.#existing.add(name);
      try {
        records.push(decodeRecord(Buffer.from(data?.[KEY] ?? "", "base64"), `Secret ${this.#namespace}/${name}`));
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
    const metadata = { name, labels: { [LABEL]: this.#kind } };
    const body = { metadata, type: TYPE, data: { [KEY]: bytes.toString("base64") } };
    const create = (): Promise<unknown> => this.#api.send("create", secretPath(this.#namespace), body);
    const update = (): Promise<unknown> => this.#api.send("update", secretPath(this.#namespace, name), body);
    const [likely, other] = this.#existing.has(name) ? [update, create] : [create, update];
    if (!(await likely().catch(onStatus([404, 409], false)))) await other();
    this.#existing.add(name);
  }

  async remove(id: string): Promise<void> {
    const name = this.#nameOf(id);
    await this.#api.send("delete", secretPath(this.#namespace, name)).catch(onStatus([404], undefined));
    this.#existing.delete(name);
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
