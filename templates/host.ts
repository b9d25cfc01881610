import type { MimirError } from "../base/errors.ts";
import type { JsonObject } from "../base/json.ts";

export interface SecretRequest {
  /** A `read` of a PKI mount's `issue/` path is carried out as a write, with the query as its arguments. */
  kind: "read" | "write" | "list";
  /** As the user typed it, query included. The host cleans it, checks it and adapts it to KV v2. */
  path: string;
  /** A write's arguments. */
  data?: Readonly<Record<string, string>>;
  /** The path is part of a URL, so `%20` in it stands for a space. */
  escaped?: true;
  /** The path was computed from a secret's value, so it belongs in no log or error. */
  sensitivePath?: true;
}

/** What a call does with a path in the store, as far as can be told without rendering. */
export interface SecretAccess {
  kind: SecretRequest["kind"];
  /** As in a `SecretRequest`. */
  escaped?: true;
  /** The one key that is read, which must exist. */
  key?: string;
  /** Whether the template renders even if the secret does not exist. */
  optional?: boolean;
  /** It looks like a read, but a computed argument could turn it into a write. */
  mayWrite?: boolean;
}

export interface Secret {
  status: "found";
  /** The store's whole reply: `data`, `lease_id`, `lease_duration`, `renewable`, `warnings`, `auth`. */
  reply: JsonObject;
  /** The secret's own keys: `data`, or `data.data` on KV v2. */
  values: JsonObject;
  kv2: boolean;
}

/** `missing` means only not-found, the one failure that an optional read such as `secretOr` tolerates. */
export type Answer = Secret | { status: "missing" | "failed"; error: MimirError } | { status: "pending" };

/** A value that is random, or slow to make. */
export interface Generated {
  text: string;
  /** For a certificate: the milliseconds after which it is made anew. */
  keepFor?: number;
}

/** All that a template can reach. */
export interface TemplateHost {
  /**
   * Gives the answer so far, without waiting. The host carries out every request, and each may create a database
   * account, so ask only for those that the template is sure to make. An unchanged secret is always the same object.
   */
  secret(request: SecretRequest): Answer;
  /** A variable of the agent's environment. Mimir's own settings and store tokens are hidden. */
  env(name: string): string | undefined;
  /** Milliseconds since 1970. It is the same in all passes of one render, so a request that holds it is made once. */
  now(): number;
  /** The text that `make` gave for `key` in an earlier pass or render of this file, even by an earlier process. */
  remember(key: string, make: () => Generated): string;
  /** A file in the pod's template or secret folder. Throws a MimirError for any other path. */
  readFile(path: string): Buffer;
  /** Adds a file to publish along with the template's output. Throws a MimirError outside the secret folder. */
  writeFile(path: string, bytes: Buffer, options: { mode?: number; append: boolean }): void;
  /** The pod's own addresses, for `sockaddr`: `os.networkInterfaces()`, flattened. Absent where there is no pod. */
  networkAddresses?(): { name: string; address: string }[];
}

export interface TemplateSource {
  /** The place that errors name: a file name or an annotation. */
  name: string;
  /** A Buffer is a file as it was saved, in any encoding that `toUtf8` reads. */
  text: string | Buffer;
  engine: "go" | "handlebars";
  delimiters?: readonly [left: string, right: string];
}

export interface RenderOptions {
  /** Prints `<no value>` for a missing key as Vault Agent does, and reports it here instead of failing. */
  onMissingKey?: (error: MimirError) => void;
}

export interface Template {
  /**
   * The output, or undefined while an answer is pending: render again once it has come, and discard what this pass
   * wrote. One pass asks for every request that does not depend on a pending one. Throws only MimirError.
   */
  render(host: TemplateHost, options?: RenderOptions): Buffer | undefined;
}

/** Told of the work of compiling as it is done, in tokens of a Go template. It may stop that with a MimirError. */
export type Meter = (work: number) => void;
