import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { type Clock, systemClock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import { replaceFile } from "../engine/files/write-file.ts";

interface Mark {
  /** How many processes in a row ended while this work was in progress. */
  crashes: number;
  /** Absent while the work is in progress. */
  setAsideUntil?: number;
}

const ENDING = ".mark";
// The first pause is short, since a kill from outside also catches work that did no harm.
const PAUSES = [30_000, 5 * 60_000, 3_600_000, 24 * 3_600_000];
const FORGOTTEN_AFTER = 2 * 24 * 3_600_000;

/**
 * Marks work in progress with a file, so that the next process can tell what may have killed this one, and does not
 * begin it again at once. It never throws: with no folder, or one that cannot be written, work is simply not guarded.
 */
export class CrashGuard {
  readonly #folder: string | undefined;
  readonly #clock: Clock;
  readonly #inProgress = new Set<string>();
  /** Pauses count from here, and not from when the work is next due, which may be to replace a credential days later. */
  readonly #startedAt: number;

  constructor(folder?: string, clock: Clock = systemClock) {
    this.#folder = folder;
    this.#clock = clock;
    this.#startedAt = clock.now();
    this.#withFile("", (path) => {
      for (const name of readdirSync(path).filter((each) => each.includes(ENDING))) {
        if (statSync(join(path, name)).mtimeMs < Date.now() - FORGOTTEN_AFTER) rmSync(join(path, name));
      }
    });
  }

  /**
   * For work that waits after a crash: it throws a MimirError until then. `key` is part of a file's name.
   * Work that is `urgent` skips the first pause only, so it can cause one more crash, and no loop.
   */
  beginUnlessSetAside(key: string, place: string, urgent = false): void {
    if (this.#inProgress.has(key)) return;
    const { crashes, setAsideUntil = 0 } = this.#markOf(key);
    const pause = urgent && crashes === 1 ? 0 : setAsideUntil - this.#clock.now();
    // With its own pause, since retries at a fixed interval would undo the jitter.
    if (pause > 0) throw Object.assign(setAsideError(place, setAsideUntil), { pause });
    this.begin(key);
  }

  /** For work that has a safer way to be done after a crash. Gives how often in a row it was in progress at one. */
  begin(key: string): number {
    const { crashes } = this.#markOf(key);
    this.#inProgress.add(key);
    this.#write(key, { crashes });
    return crashes;
  }

  /** For work that has ended in any way, other than with the process. */
  end(key: string): void {
    if (this.#inProgress.delete(key)) this.#withFile(key + ENDING, (path) => rmSync(path, { force: true }));
  }

  #markOf(key: string): Mark {
    const mark: Mark | undefined = this.#withFile(key + ENDING, (path) => JSON.parse(readFileSync(path, "utf8")));
    if (!mark || !(mark.crashes >= 0)) return { crashes: 0 };
    if (mark.setAsideUntil !== undefined || this.#inProgress.has(key)) return mark;
    // The jitter parts work that was caught together, so that the next crash catches the culprit alone.
    const pause = (PAUSES[mark.crashes] ?? Math.max(...PAUSES)) * (1 + this.#clock.random() / 2);
    return this.#write(key, { crashes: mark.crashes + 1, setAsideUntil: Math.round(this.#startedAt + pause) });
  }

  #write(key: string, mark: Mark): Mark {
    this.#withFile(key + ENDING, (path) =>
      replaceFile(path, { bytes: Buffer.from(JSON.stringify(mark)), mode: 0o600 }),
    );
    return mark;
  }

  #withFile<Result>(name: string, step: (path: string) => Result): Result | undefined {
    try {
      return this.#folder === undefined ? undefined : step(join(this.#folder, name));
    } catch {
      return undefined;
    }
  }
}

function setAsideError(place: string, until: number): MimirError {
  return new MimirError({
    code: "MIMIR_SET_ASIDE",
    place,
    reason: `Mimir's process ended while it worked on this, so it does not render it before ${new Date(Math.min(until, 8e15)).toISOString()}. Its leases are still renewed.`,
    remedy: "If this recurs, make its templates and secrets smaller. An edit is tried at once.",
  });
}
