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
  /** Go's rules for which values a parameter takes. Handlebars has no such types, so it converts. */
  strictTypes: boolean;
}

// One warning for each place is enough, and finding a place's line takes a pass over the source.
const MOST_WARNINGS = 100;

/** The state of one pass over a template. */
export class Run {
  readonly program: Program;
  readonly host: TemplateHost;
  readonly budget = new Budget(() => this.#reachable());
  readonly scratch = new Dict();
  /** Converted once a pass: a template may change a secret's maps, but never the host's. */
  readonly secrets = new Map<Secret, Struct>();
  readonly requests = new Set<string>();
  /** By position. Undefined when a missing key is an error. */
  readonly warnings: Map<number | undefined, Failure> | undefined;
  /** The scopes of the templates that called the current one. */
  readonly callers: Scope[] = [];
  /** Arguments and ranged-over values in use, which no variable holds. */
  readonly inUse: (readonly unknown[])[] = [];
  requestBytes = 0;
  scope: Scope;
  output = new Builder("outputBytes");
  /** The position of the action being run. */
  at = 0;
  /** How often a pending answer has kept something from being evaluated or written. */
  gaps = 0;
  /** Code that may change a map, scratch or a file was passed over, so none of them can be trusted. */
  stateUnknown = false;
  /** Rises whenever evaluation touches a secret: compared before and after an expression. */
  secretTouches = 0;
  /** A secret may have been stored in a map that some variable already holds. */
  stateSensitive = false;

  constructor(program: Program, host: TemplateHost, tolerateMissing: boolean) {
    this.program = program;
    this.host = host;
    this.warnings = tolerateMissing ? new Map() : undefined;
    this.scope = new Scope({ value: null, sensitive: false });
  }

  /** The error, if it comes to one, names the action that looked the key up. */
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
