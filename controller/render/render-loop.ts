import type { Clock } from "../../base/clock.ts";
import { errorsIn, MimirError } from "../../base/errors.ts";
import type { FileSet } from "../../engine/files/file-set.ts";
import type { RenderHost } from "../../engine/render/renderer.ts";
import type { Answer, Generated, SecretRequest } from "../../templates/host.ts";
import type { KeyDefinition } from "../key-renderers.ts";
import { checkBudget, isOverrun, pauseAfter } from "./budget.ts";
import { PASS_TASK, type PassInput, type PassOutput, type SentAnswer } from "./pass.ts";
import { Scheduler } from "./scheduler.ts";

/** A resource's keys, once they have been checked, and the processor time that this took. */
export interface CheckedKeys {
  keys: readonly KeyDefinition[];
  seconds: number;
}

export interface LoopSettings extends Pick<PassInput, "place" | "output"> {
  namespace: string;
  checked(): Promise<CheckedKeys>;
  owner: {
    /** Throws a MimirError if there is no room to hold what a pass gave. */
    reserve(output: PassOutput): void;
    /** Has the engine call `render` again. */
    wake(): void;
    dropUnusedRequests(): void;
  };
  clock: Clock;
}

/** The passes of one render, and what they have used of its budget. */
interface Attempt {
  scheduler?: Scheduler;
  passes: number;
  requests: Set<string>;
  startedAt: number;
  /** Whether a pass has given files or an error. Until then, a secret that changes brings no new budget. */
  ended?: boolean;
}

// After a second overrun in a row, a changed secret waits this long, since a secret can change every second.
const SHORT_PAUSE = 60_000;

/**
 * Stands between the engine, which never waits, and passes that wait for their turn. `render` gives the result of the
 * latest pass while that pass's inputs are still the current ones, and otherwise starts the next pass.
 */
export class RenderLoop {
  readonly #settings: LoopSettings;
  #attempt?: Attempt;
  #running?: AbortController;
  #asked: ReadonlyMap<string, SecretRequest> = new Map();
  /** The answers that the latest pass had. */
  #given = new Map<string, Answer>();
  #remembered = new Map<string, Generated>();
  #handedOver = true;
  #files?: FileSet;
  #error?: MimirError;
  #overruns = 0;
  #rest?: { atLeastUntil: number; until: number; cancel(): void };

  constructor(settings: LoopSettings) {
    this.#settings = settings;
  }

  get running(): boolean {
    return this.#running !== undefined;
  }

  get requests(): Iterable<SecretRequest> {
    return this.#asked.values();
  }

  get hasRequests(): boolean {
    return this.#asked.size > 0;
  }

  /** As a Renderer's. An error stands until a later pass has ended, so that a status does not flicker. */
  render(host: RenderHost): FileSet | undefined {
    const answers = new Map([...this.#asked].map(([id, request]) => [id, answerOf(host, request)]));
    const expired = this.#keepRemembered(host);
    if (!this.#running) {
      const changed = expired || [...answers].some(([id, answer]) => differs(this.#given.get(id), answer));
      const attempt = this.#nextAttempt(answers, changed);
      if (attempt) void this.#pass(attempt, answers, host.recall());
    }
    if (this.#error) throw this.#error;
    return this.#files;
  }

  /** Gives up what is under way, and rests. */
  fail(error: MimirError): void {
    const { clock, owner } = this.#settings;
    this.stop();
    this.#files = undefined;
    this.#error = error;
    const now = clock.now();
    const until = now + pauseAfter(error);
    const atLeastUntil = this.#overruns++ > 0 ? now + SHORT_PAUSE : now;
    const timers = [atLeastUntil, until].map((time) => clock.at(time, () => owner.wake()));
    this.#rest = { atLeastUntil, until, cancel: () => timers.map((cancel) => cancel()) };
    owner.dropUnusedRequests();
    owner.wake();
  }

  /** For when the replies themselves are too much to hold. */
  forgetRequests(): void {
    this.#asked = new Map();
    this.#given = new Map();
  }

  stop(): void {
    this.#running?.abort();
    this.#rest?.cancel();
    this.#running = this.#rest = undefined;
  }

  /** Has the engine keep the latest pass's random values and keys. Says whether one of them is due to be made anew. */
  #keepRemembered(host: RenderHost): boolean {
    if (this.#remembered.size === 0) return false;
    const kept = this.#handedOver ? host.recall() : this.#remembered;
    const current = [...this.#remembered].filter(([key]) => kept.has(key));
    for (const [key, value] of current) host.remember(key, () => value);
    this.#handedOver = true;
    return current.length < this.#remembered.size;
  }

  /** The render that the next pass belongs to, if one is due. */
  #nextAttempt(answers: Map<string, Answer>, changed: boolean): Attempt | undefined {
    const { clock } = this.#settings;
    const fresh = (): Attempt => ({ passes: 0, requests: new Set(), startedAt: clock.wallTime() });
    if (this.#rest) return clock.now() >= (changed ? this.#rest.atLeastUntil : this.#rest.until) ? fresh() : undefined;
    if (changed) return this.#attempt?.ended === false ? this.#attempt : fresh();
    // No key is published before all are, so a pass with only some of the replies would be spent for nothing.
    if ([...answers.values()].some(({ status }) => status === "pending")) return undefined;
    if (!this.#attempt) return fresh();
    return [...answers.keys()].some((id) => !this.#given.has(id)) ? this.#attempt : undefined;
  }

  async #pass(attempt: Attempt, answers: Map<string, Answer>, remembered: PassInput["remembered"]): Promise<void> {
    const { namespace, place, output, checked, owner } = this.#settings;
    this.stop();
    this.#running = new AbortController();
    const { signal } = this.#running;
    const isFirst = this.#attempt === undefined;
    this.#attempt = attempt;
    this.#files = undefined;
    this.#given = new Map([...answers].filter(([, { status }]) => status !== "pending"));
    try {
      const { keys, seconds } = await checked();
      attempt.scheduler ??= new Scheduler(namespace, place, isFirst ? seconds : 0);
      checkBudget("passes", ++attempt.passes, place);
      const input = { keys, place, output, answers: sendable(this.#given), remembered, now: attempt.startedAt };
      const result = await attempt.scheduler.run(PASS_TASK, input, signal);
      signal.throwIfAborted();
      this.#accept(result, attempt);
      owner.wake();
    } catch (error) {
      if (!signal.aborted) this.fail(errorsIn(error, place)[0] as MimirError);
    }
  }

  /** Throws for an overrun, before any of the pass's new requests has been made. */
  #accept(result: PassOutput, attempt: Attempt): void {
    const { place, owner } = this.#settings;
    const { asked, remembered, entries, fault } = result;
    if (fault && isOverrun(fault)) throw new MimirError(fault);
    for (const id of asked.keys()) attempt.requests.add(id);
    checkBudget("requests", attempt.requests.size, place);
    owner.reserve(result);
    this.#running = undefined;
    this.#asked = asked;
    this.#remembered = remembered;
    this.#handedOver = false;
    this.#files = entries && new Map(entries.map(([name, bytes]) => [name, { bytes, mode: 0o400 }]));
    attempt.ended = Boolean(entries || fault);
    if (attempt.ended) this.#overruns = 0;
    // An overrun stands until a whole render has kept to the budget.
    if (this.#overruns === 0) this.#error = fault && new MimirError(fault);
  }
}

/** A path that the engine refuses is the template's error, at the place where it asks. */
function answerOf(host: RenderHost, request: SecretRequest): Answer {
  try {
    return host.secret(request);
  } catch (error) {
    if (error instanceof MimirError) return { status: "failed", error };
    throw error;
  }
}

function differs(given: Answer | undefined, current: Answer): boolean {
  if (given?.status === "failed" && current.status === "failed") return given.error.message !== current.error.message;
  return given !== undefined && given !== current;
}

function sendable(answers: Map<string, Answer>): Map<string, SentAnswer> {
  const sent = new Map<string, SentAnswer>();
  for (const [id, answer] of answers) {
    if (answer.status === "found") sent.set(id, answer);
    else if ("error" in answer) sent.set(id, { status: answer.status, fault: answer.error.fault });
  }
  return sent;
}
