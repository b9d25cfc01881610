import type { MimirError } from "../../base/errors.ts";
import type { TemplateHost } from "../../templates/host.ts";
import type { FileSet } from "../files/file-set.ts";

/** Makes some files from secrets: one template's output, say, or a file for each key of one secret. */
export interface Renderer {
  /** Unique in its engine. Saved state finds the renderer by it, so it must stay the same in every release. */
  id: string;
  /** The file or folder that it fills, for errors and health. */
  path: string;
  /** What an error calls it when another renderer's file clashes with one of its own. */
  label?: string;
  /** The name by which the user's settings refer to it. */
  name?: string;
  /** Whether its files are for Mimir's own use, and so have paths that no user's file may have. */
  internal?: boolean;
  /** Set if it makes a file for each key of one `secret`, named `prefix` and the key. A key that goes is warned of. */
  keyFiles?: { secret: string; prefix: string };
  /** Milliseconds between reads of its secrets, or Infinity. */
  interval: number;
  /** For a template that can be edited while the engine runs: its bytes, in base64, so that they can be saved. */
  text?: string;
  /** For one that does its work elsewhere: it is called again whenever this has changed. */
  revision?: number;
  /** Never waits: gives undefined while a secret is pending, and is called again later. Throws a MimirError. */
  render(host: RenderHost): FileSet | undefined;
}

export interface RenderHost extends TemplateHost {
  warn(warning: MimirError): void;
  /** All that `remember` would give without making it, by key. */
  recall(): ReadonlyMap<string, string>;
  /** Whether the secrets are those of the last good files, with only their credentials new. */
  readonly isFallback: boolean;
}

/** Renderers that can change while the engine runs, such as those of a folder of templates. */
export interface RendererLoader {
  /** When `reload` should next be called. */
  readonly dueAt: number;
  /** Set while some renderers cannot be loaded. */
  readonly error?: MimirError;
  readonly warnings?: MimirError[];
  /** Gives all of them at first and whenever any has changed, and otherwise undefined. */
  reload(): Promise<Renderer[] | undefined>;
  /** Rebuilds a renderer from the `text` that it had before an edit. */
  restore?(id: string, text: string): Promise<Renderer>;
}

export function fixedRenderers(renderers: Renderer[]): RendererLoader {
  return { dueAt: Infinity, reload: async () => renderers };
}

/** What a template may reach besides secrets. Its methods throw a MimirError for a path that is out of bounds. */
export interface TemplateSandbox {
  /** The mode of a file that a template writes without giving one. */
  readonly fileMode: number;
  /** Milliseconds between looks at the files that templates have read, if others may change those. */
  readonly pollEvery?: number;
  env(name: string): string | undefined;
  /** Undefined if there is no such file. `rendered` gives what the engine has rendered, by path in the file set. */
  read(path: string, rendered: (path: string) => Buffer | undefined): Buffer | undefined;
  /** The error for a template that reads a file that does not exist. */
  noSuchFile(): MimirError;
  /** The path in the file set at which a template's write to `path` lands. */
  writable(path: string): string;
  networkAddresses?: TemplateHost["networkAddresses"];
}

export const intervalOf = (refresh: number | "never"): number => (refresh === "never" ? Infinity : refresh);
