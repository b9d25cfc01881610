import type { CacheEntry } from "../../engine/cache/cache-entry.ts";
import type { SecretRequest } from "../../templates/host.ts";
import type { NamespaceQuota } from "../namespace-quota.ts";
import type { SecretSnapshot } from "../secret-snapshot.ts";
import type { PassInput, PassOutput } from "./pass.ts";
import { memoryOfAnswer, sizeOfAnswer, sizeOfGenerated, sizeOfRequest, sum } from "./sizes.ts";

// What the engine keeps for each, besides its content.
const BYTES_PER_REQUEST = 2048;
const BYTES_PER_FILE = 512;
// BASE_COST covers this much, so a resource with small secrets is never refused for them.
const PREPAID = 16 * 1024;

// How often each part is held. A reply's text counts double, since the last good one stays until a new one has rendered.
// A volume's record, with its files in base64, is a file in memory that counts towards the provider's limit.
const COPIES = {
  secretBytes: { replyText: 2, files: 1, generated: 2 },
  volumeBytes: { replyText: 4, files: 7 / 3, generated: 3 },
};

const costOfEntry = ({ key }: CacheEntry): number => BYTES_PER_REQUEST + 2 * key.length;
const costOfRequest = (request: SecretRequest): number => BYTES_PER_REQUEST + sizeOfRequest(request);

/** What the budget for replies counts. */
export const replyBytesOf = (entries: Iterable<CacheEntry>): number =>
  sum(entries, (entry) => costOfEntry(entry) + (entry.version ? sizeOfAnswer(entry.version.answer) : 0));

interface Settings extends Pick<PassInput, "output"> {
  namespace: string;
  quota: NamespaceQuota;
  /** The quota's holder. Its owner releases it, since it outlasts each version of the definition. */
  snapshot: SecretSnapshot;
  entries(): Iterable<CacheEntry>;
}

/** Counts one resource's replies, files and generated values towards its namespace's share of memory. */
export class MemoryUse {
  readonly #settings: Settings;
  /** Of the latest pass. Its requests may not have been made, nor its files published. */
  #pass = { requests: 0, files: 0, generated: 0 };

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** For what is held already, such as saved state. */
  note(): void {
    const { quota, namespace, snapshot } = this.#settings;
    this.#pass = { requests: 0, files: 0, generated: 0 };
    quota.note(namespace, snapshot, this.#cost(this.#pass));
  }

  /** Throws a MimirError if there is no room for the replies so far, and for what a pass gave. */
  claim(output?: PassOutput): void {
    const { quota, namespace, snapshot } = this.#settings;
    const pass = output && {
      requests: sum(output.asked.values(), costOfRequest),
      files: sum(output.entries ?? [], ([, { length }]) => BYTES_PER_FILE + length),
      generated: sum(output.remembered.values(), sizeOfGenerated),
    };
    const refusal = quota.claim(namespace, snapshot, this.#cost(pass ?? this.#pass));
    if (refusal) throw refusal;
    this.#pass = pass ?? this.#pass;
  }

  /** What a pass gave takes the place of what was published. */
  #cost(pass: { requests: number; files: number; generated: number }): number {
    const { output, snapshot, entries } = this.#settings;
    const copies = COPIES[output];
    const replies = sum(entries(), (entry) => {
      const { parsed = 0, text = 0 } = entry.version ? memoryOfAnswer(entry.version.answer) : {};
      return costOfEntry(entry) + parsed + copies.replyText * text;
    });
    // A reply that was dropped for its size leaves the last good one behind, in the saved state.
    const { holdings, outputs } = snapshot.state;
    const basis = outputs.flatMap((each) => each.basis);
    const saved = Math.max(
      sum(holdings, ({ version }) => version.reply?.length ?? 0),
      sum(basis, ([, version]) => version?.reply?.length ?? 0),
    );
    const files = sum(snapshot.current.values(), ({ bytes }) => BYTES_PER_FILE + bytes.length);
    const remembered = outputs.flatMap((each) => each.remembered ?? []);
    const generated = sum(remembered, ([, text]) => sizeOfGenerated({ text }));
    const total =
      Math.max(replies, (1 + copies.replyText) * saved, pass.requests) +
      copies.files * Math.max(files, pass.files) +
      copies.generated * Math.max(generated, pass.generated);
    return Math.max(0, Math.ceil(total) - PREPAID);
  }
}
