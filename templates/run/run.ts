import { Failure, type Source } from "../failure.ts";
import type { Secret, TemplateHost } from "../host.ts";
import type { Body } from "../tree.ts";
import { Builder } from "../values/builder.ts";
import { Dict, Missing, type Struct, type TemplateFunction } from "../values/value.ts";
import { Budget } from "./budget.ts";
import { Scope } from "./scope.ts";

export interface Program {
  source: Source;
  templates: ReadonlyMap<string, Body>;
  functions: ReadonlyMap<string, TemplateFunction>;
  /** Whether arguments must have their parameters' types, as in Go. For Handlebars they are converted instead. */
  strictTypes: boolean;
}

// Warnings are capped, since finding the line of each takes a pass over the source.
const MOST_WARNINGS = 100;

/** The state of one pass over a template. */
export class Run {
  readonly program: Program;
  readonly host: TemplateHost;
  readonly budget = new Budget(() => this.#reachable());
  readonly scratch = new Dict();
  /** Replies are converted afresh for each pass, so a template can change its own copy but never the host's. */
  readonly secrets = new Map<Secret, Struct>();
  readonly requests = new Set<string>();
  /** Warnings of missing keys, by offset. Undefined when a missing key is an error. */
  readonly warnings: Map<number | undefined, Failure> | undefined;
  /** The scopes of the templates that called the current one. */
  readonly callers: Scope[] = [];
  /** Arguments and ranged-over values that no variable holds, listed so that the memory budget sees them. */
  readonly inUse: (readonly unknown[])[] = [];
  requestBytes = 0;
  scope = new Scope({ value: null, sensitive: false });
  output = new Builder("outputBytes");
  /** The position of the action being run. */
  at = 0;
  /** How often something was skipped because a secret is pending. Above zero, this pass's output is incomplete. */
  gaps = 0;
  /** Skipped code may have changed a map, scratch or a file, so this pass can trust none of them. */
  stateUnknown = false;
  /** Counts uses of secrets. If it rises while an expression is evaluated, the result may be derived from a secret. */
  secretTouches = 0;
  /** A secret may have been stored in a map that some variable already holds. */
  stateSensitive = false;

  constructor(program: Program, host: TemplateHost, tolerateMissing: boolean) {
    this.program = program;
    this.host = host;
    this.warnings = tolerateMissing ? new Map() : undefined;
  }

  /** Makes the value of a missing key. If using it fails later, the error points at the action that looked it up. */
  missing(explain: () => { reason: string; remedy: string }): Missing {
    const { at } = this;
    return new Missing(() => new Failure({ code: "MIMIR_KEY_MISSING", ...explain() }, at), this.#report);
  }

  readonly #report = (missing: Missing): void => {
    if (!this.warnings) throw missing.explain();
    if (!this.warnings.has(this.at) && this.warnings.size < MOST_WARNINGS)
      this.warnings.set(this.at, missing.explain());
  };

  *#reachable(): Generator<unknown> {
    yield this.scratch;
    for (const values of this.inUse) yield* values;
    for (const scope of [this.scope, ...this.callers]) yield* scope.values();
  }
}
