import { asMimirError, type Fault, MimirError } from "../../base/errors.ts";
import { type Json, JsonNumber } from "../../base/json.ts";
import type { TemplateSandbox } from "../../engine/render/renderer.ts";
import type { Answer, Generated, Secret, SecretRequest, TemplateHost } from "../../templates/host.ts";
import { compileKey, type Entry, type KeyDefinition } from "../key-renderers.ts";
import { checkBudget } from "./budget.ts";
import { sizeOfAnswer, sizeOfGenerated, sizeOfRequest, sum } from "./sizes.ts";
import { type Guard, type Task, TooCostly } from "./task.ts";

/** An answer as it travels: an error's class would not arrive in another process. */
export type SentAnswer = Secret | { status: "missing" | "failed"; fault: Fault };

export interface PassInput {
  keys: readonly KeyDefinition[];
  /** What errors call the resource. */
  place: string;
  output: "secretBytes" | "volumeBytes";
  /** By the request as JSON. Any other request is pending. */
  answers: Map<string, SentAnswer>;
  /** The random values and keys of earlier passes and renders. */
  remembered: ReadonlyMap<string, string>;
  now: number;
}

export interface PassOutput {
  /** By the request as JSON. */
  asked: Map<string, SecretRequest>;
  /** The random values and keys that it used. */
  remembered: Map<string, Generated>;
  /** Neither of these is set while a secret is pending. */
  entries?: Entry[];
  fault?: Fault;
}

// The most that the main thread takes on: about 10 ms of compiling, and of converting replies for one template.
const SMALL_TEMPLATE_BYTES = 8192;
const SMALL_REPLY_BYTES = 256 * 1024;

const compilesQuickly = (keys: readonly KeyDefinition[]): boolean =>
  sum(keys, (key) => (key.kind === "template" ? key.source.text.length : 0)) <= SMALL_TEMPLATE_BYTES;

/** Fails as the first template that does not compile. */
export const COMPILE_TASK: Task<readonly KeyDefinition[], void> = {
  name: "compile",
  isSmall: compilesQuickly,
  async run(keys) {
    for (const key of keys) await compileKey(key);
  },
};

/**
 * One pass over all of a resource's keys, with the answers so far. Templates are compiled anew each time, one by one:
 * a syntax tree is many times its text, and a thousand resources' trees would not fit in memory.
 */
export const PASS_TASK: Task<PassInput, PassOutput> = {
  name: "render",
  isSmall: ({ keys, answers }) =>
    compilesQuickly(keys) &&
    sum(answers.values(), (answer) => (answer.status === "found" ? sizeOfAnswer(answer) : 0)) <= SMALL_REPLY_BYTES,
  async run(input, guard) {
    const pass = new Pass(input);
    const { asked, remembered } = pass;
    try {
      return { asked, remembered, entries: await pass.render(guard) };
    } catch (error) {
      if (error instanceof TooCostly) throw error;
      return { asked, remembered, fault: asMimirError(error, input.place).fault };
    }
  },
};

function noFiles(): never {
  const reason = "Only a template of an injected pod has files to read or write.";
  throw new MimirError({ code: "MIMIR_PATH_INVALID", place: "file", reason, remedy: "Put the text in the template." });
}

/** One process serves many namespaces, so their templates see none of its variables, files or addresses. */
export const CLOSED_SANDBOX: TemplateSandbox = {
  fileMode: 0o400,
  env: () => undefined,
  read: noFiles,
  writable: noFiles,
  noSuchFile: noFiles,
};

class Pass {
  readonly #input: PassInput;
  // Many keys may share one request, and it may be large.
  readonly #ids = new WeakMap<SecretRequest, string>();
  #requestBytes = 0;
  #rememberedBytes = 0;
  readonly asked: PassOutput["asked"] = new Map();
  readonly remembered: PassOutput["remembered"] = new Map();

  readonly #host: TemplateHost = {
    secret: (request) => this.#answer(request),
    now: () => this.#input.now,
    remember: (key, make) => this.#remember(key, make),
    env: CLOSED_SANDBOX.env,
    readFile: noFiles,
    writeFile: noFiles,
  };

  constructor(input: PassInput) {
    this.#input = input;
  }

  async render(guard: Guard): Promise<Entry[] | undefined> {
    const { keys, output, place } = this.#input;
    const entries: Entry[] = [];
    let [complete, bytes] = [true, 0];
    for (const key of keys) {
      const render = await compileKey(key);
      let made: Entry[] | undefined;
      try {
        made = guard(() => render(this.#host));
      } finally {
        // A template holds an error back while a secret is pending, and gives it a place of its own otherwise.
        this.#checkRequests();
      }
      complete &&= made !== undefined;
      bytes += sum(made ?? [], ([, { length }]) => length);
      // Generated values are saved with the output, whether or not they are printed.
      checkBudget(output, bytes + this.#rememberedBytes, place);
      checkBudget("keys", entries.length + (made?.length ?? 0), place);
      entries.push(...(made ?? []));
    }
    return complete ? entries : undefined;
  }

  #checkRequests(): void {
    checkBudget("requests", this.asked.size, this.#input.place);
    checkBudget("requestBytes", this.#requestBytes, this.#input.place);
  }

  #answer(request: SecretRequest): Answer {
    const id = this.#ids.get(request) ?? JSON.stringify(request);
    const answer = this.#input.answers.get(id);
    this.#ids.set(request, id);
    if (!this.asked.has(id)) {
      this.asked.set(id, request);
      this.#requestBytes += sizeOfRequest(request);
      this.#checkRequests();
      if (answer?.status === "found") restoreNumbers(answer.reply);
    }
    if (!answer) return { status: "pending" };
    return answer.status === "found" ? answer : { status: answer.status, error: new MimirError(answer.fault) };
  }

  #remember(key: string, make: () => Generated): string {
    const text = this.#input.remembered.get(key);
    const value = this.remembered.get(key) ?? (text === undefined ? make() : { text });
    if (!this.remembered.has(key)) this.#rememberedBytes += sizeOfGenerated(value);
    this.remembered.set(key, value);
    return value.text;
  }
}

/** A JsonNumber arrives in another process as a plain object. */
function restoreNumbers(value: Json): void {
  if (value instanceof Map || Array.isArray(value)) for (const item of value.values()) restoreNumbers(item);
  else if (typeof value === "object" && value !== null) Object.setPrototypeOf(value, JsonNumber.prototype);
}
