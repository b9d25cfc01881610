import { MimirError } from "../../base/errors.ts";
import { filePathFlaw, PathClaims } from "../../base/paths.ts";
import { terms } from "../../base/terms.ts";
import { quoted } from "../../base/words.ts";
import { type FileContent, type FileSet, sameContent } from "../files/file-set.ts";
import { Output } from "./output.ts";
import type { RenderContext } from "./render-pass.ts";
import type { Renderer } from "./renderer.ts";

// A chain of templates that read one another's files takes at most a pass for each. This many more are taken for a loop.
const SPARE_PASSES = 10;

/** The outputs of all of an engine's renderers, merged into one set of files. */
export class Outputs {
  readonly #context: RenderContext;
  #outputs: Output[] = [];
  #clashes = new Map<Output, MimirError>();
  /** Those that the last pass of the last update still had to render. */
  #unsettled: Output[] = [];
  #changed = true;
  #updatedAt = 0;
  #files: FileSet = new Map();
  /** Published by an earlier process. They stay until every renderer is known and has files of its own. */
  #inherited?: FileSet;

  constructor(context: Omit<RenderContext, "rendered">) {
    const rendered = (path: string, id: string): Buffer | undefined =>
      this.#outputs.find(({ renderer, last }) => renderer.id !== id && last?.files.has(path))?.last?.files.get(path)
        ?.bytes;
    this.#context = { ...context, rendered };
  }

  get all(): readonly Output[] {
    return this.#outputs;
  }

  /** The same object until something has rendered anew. */
  get files(): FileSet {
    return this.#files;
  }

  get dueAt(): number {
    const pollAt = this.#updatedAt + (this.#context.sandbox.pollEvery ?? Infinity);
    return this.#outputs.reduce((first, { dueAt }) => Math.min(first, dueAt), pollAt);
  }

  get complete(): boolean {
    return this.#clashes.size + this.#unsettled.length === 0 && this.#outputs.every(({ complete }) => complete);
  }

  errorOf(output: Output): MimirError | undefined {
    // A file that a template cannot find is no error yet while another template may still render it.
    const early = output.error?.code === "MIMIR_FILE_READ" && this.#outputs.some(({ last, error }) => !last && !error);
    if (early) return undefined;
    return output.error ?? this.#clashes.get(output) ?? (this.#unsettled.includes(output) ? loops(output) : undefined);
  }

  /** Where two renderers give one path, the earlier keeps it. */
  setRenderers(renderers: Renderer[]): void {
    const known = new Map(this.#outputs.map((output) => [output.renderer.id, output]));
    this.#outputs = renderers.map((renderer) =>
      Object.assign(known.get(renderer.id) ?? new Output(renderer, this.#context), { renderer }),
    );
    this.#changed = true;
  }

  inherit(files: FileSet): void {
    this.#inherited = files;
  }

  /** Renders what is stale, which also finds the requests that are needed next. */
  update({ allKnown }: { allKnown: boolean }): void {
    this.#updatedAt = this.#context.clock.now();
    const chained = new Set<Output>();
    for (let pass = 0; pass <= chained.size + SPARE_PASSES; pass++) {
      this.#unsettled = this.#outputs.filter((output) => output.update());
      if (this.#unsettled.length === 0) break;
      if (pass > 0) for (const output of this.#unsettled) chained.add(output);
      this.#changed = true;
    }
    if (this.#changed) this.#merge(allKnown);
    this.#changed = false;
  }

  /** For each request in use, the shortest interval that any renderer wants. */
  intervals(): Map<string, number> {
    const intervals = new Map<string, number>();
    for (const { requests, renderer } of this.#outputs) {
      for (const key of requests) intervals.set(key, Math.min(intervals.get(key) ?? Infinity, renderer.interval));
    }
    return intervals;
  }

  #merge(allKnown: boolean): void {
    const files = new Map<string, FileContent>();
    const claims = new PathClaims();
    this.#clashes = new Map();
    for (const output of this.#outputs) {
      const error = addFiles(output, files, claims);
      if (error) this.#clashes.set(output, error);
    }
    if (allKnown && this.#outputs.every(({ last }) => last)) this.#inherited = undefined;
    this.#files = withInherited(files, this.#inherited ?? new Map(), claims);
  }
}

function loops({ renderer }: Output): MimirError {
  const reason = "It never settles, since a file that it reads is made from one that it writes.";
  return new MimirError({ code: "MIMIR_FILE_READ", place: renderer.path, reason, remedy: "Write to another file." });
}

/** Adds the output's files, except those whose path is taken or invalid. Gives the error for the first of these. */
function addFiles(
  { last, renderer }: Output,
  files: Map<string, FileContent>,
  claims: PathClaims,
): MimirError | undefined {
  let clash: MimirError | undefined;
  for (const [path, content] of last?.files ?? []) {
    const error = sameContent(files.get(path), content) ? undefined : claim(claims, path, renderer);
    if (!error) files.set(path, content);
    clash ??= error;
  }
  return clash;
}

function withInherited(files: Map<string, FileContent>, inherited: FileSet, claims: PathClaims): FileSet {
  for (const [path, content] of inherited) if (claims.claimFile(path, "") === undefined) files.set(path, content);
  return files;
}

function claim(claims: PathClaims, path: string, renderer: Renderer): MimirError | undefined {
  const flaw = renderer.internal ? undefined : filePathFlaw(path.replace(/^\//, ""));
  const rival = flaw ? undefined : claims.claimFile(path, renderer.label ?? renderer.path);
  if (!flaw && rival === undefined) return undefined;
  return new MimirError({
    code: flaw ? "MIMIR_PATH_INVALID" : "MIMIR_FILE_CLASH",
    place: renderer.path,
    reason: `The file ${quoted(path)} ${flaw ?? `clashes with one of ${rival}`}.`,
    remedy: `Rename it${terms().fileName ? `, or move a template's file with ${terms().fileName}` : ""}.`,
  });
}
