import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { type FileContent, type FileSet, type Publisher, sameContent } from "./file-set.ts";
import {
  DATA,
  GENERATION,
  generationAfter,
  isLeftOver,
  linksAreBarred,
  linkTarget,
  removeEntries,
  removeWithFolders,
  replaceWith,
  swapTo,
} from "./generations.ts";
import { createFile, makeFolder, writeError } from "./write-file.ts";

const unknownContent = ([path]: [string, FileContent]): [string, FileContent] => [
  path,
  { bytes: Buffer.alloc(0), mode: 0 },
];

const topName = (path: string): string => path.split("/", 1)[0] as string;

/**
 * Publishes as the kubelet does for Secrets: each top-level name is a link into `..data`, which is a link to one
 * generation of the files and is swapped by a rename. Whatever else is in the folder is left alone.
 * Where the app could not follow such links, top-level files are hard links instead, renewed right after each swap.
 */
export class FolderPublisher implements Publisher {
  readonly #folder: string;
  readonly #hardLinks: boolean;
  #generation: string | undefined;
  current: FileSet | undefined;

  /** Picks up what an earlier process published, and finishes what it was killed in the middle of. */
  constructor(folder: string, { hardLinks = linksAreBarred(folder) } = {}) {
    this.#folder = folder;
    this.#hardLinks = hardLinks;
    try {
      fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
      const generation = linkTarget(this.#folder, DATA);
      if (generation !== undefined && !GENERATION.test(generation)) throw this.#clashError(DATA);
      this.#generation = generation && fs.existsSync(join(folder, generation)) ? generation : undefined;
      this.current = this.#generation === undefined ? undefined : readTree(join(folder, this.#generation));
      if (!hardLinks) this.#link(this.current ?? new Map());
      else if (this.current) this.#mirror(this.current, this.current);
      this.sweep();
    } catch (error) {
      throw writeError(error, folder);
    }
  }

  publish(files: FileSet): void {
    const generation = generationAfter(this.#generation);
    try {
      this.sweep();
      this.#fill(generation, files);
      // A new link dangles until the swap, so its file appears at the same instant as the other changes.
      if (!this.#hardLinks) this.#link(files);
      swapTo(this.#folder, generation);
      this.#generation = generation;
      if (this.#hardLinks) this.#mirror(files, this.current ?? new Map());
    } catch (error) {
      // The swap happened, so `current` no longer describes the disk. Blank it, or the next publish would reuse wrong files.
      if (this.#generation === generation) this.current = new Map([...(this.current ?? [])].map(unknownContent));
      this.sweep();
      throw writeError(error, this.#folder);
    }
    this.current = files;
    // The old generation stays until `sweep`: a reader may be between following `..data` and opening its file.
    removeEntries(this.#folder, (name) => this.#isStaleLink(name));
  }

  sweep(): void {
    removeEntries(this.#folder, (name) => isLeftOver(name, this.#generation));
    removeEntries(this.#folder, (name) => this.#isStaleLink(name));
  }

  #fill(generation: string, files: FileSet): void {
    const root = join(this.#folder, generation);
    for (const folder of new Set([".", ...[...files.keys()].map(dirname)])) makeFolder(join(root, folder));
    for (const [path, content] of files) {
      if (!this.#carryOver(path, content, root)) createFile(join(root, path), content);
    }
  }

  /** An unchanged file keeps its inode and time, so that it takes no room twice and wakes no watcher. */
  #carryOver(path: string, content: FileContent, root: string): boolean {
    if (this.#generation === undefined || !sameContent(this.current?.get(path), content)) return false;
    try {
      fs.linkSync(join(this.#folder, this.#generation, path), join(root, path));
      return true;
    } catch {
      return false;
    }
  }

  #link(files: FileSet): void {
    for (const name of new Set([...files.keys()].map(topName))) {
      if (this.#isOurLink(name)) continue;
      if (fs.lstatSync(join(this.#folder, name), { throwIfNoEntry: false })) throw this.#clashError(name);
      fs.symlinkSync(`${DATA}/${name}`, join(this.#folder, name));
    }
  }

  /**
   * Where the app cannot follow a link made directly in the volume: top-level files become hard links, and top-level
   * folders real ones. The links inside those are in a folder that we own, so the app can follow them.
   */
  #mirror(files: FileSet, before: FileSet): void {
    const entriesOf = (set: FileSet): Set<string> =>
      new Set([...set.keys()].map((path) => path.split("/", 2).join("/")));
    const entries = entriesOf(files);
    for (const entry of entriesOf(before)) if (!entries.has(entry)) removeWithFolders(this.#folder, entry);
    for (const entry of entries) {
      const target = `../${DATA}/${entry}`;
      if (!entry.includes("/"))
        replaceWith(this.#folder, entry, (next) => fs.linkSync(join(this.#folder, DATA, entry), next));
      else if (linkTarget(this.#folder, entry) !== target)
        replaceWith(this.#folder, entry, (next) => fs.symlinkSync(target, next));
    }
  }

  #isOurLink(name: string): boolean {
    return linkTarget(this.#folder, name) === `${DATA}/${name}`;
  }

  #isStaleLink(name: string): boolean {
    return !fs.existsSync(join(this.#folder, name)) && this.#isOurLink(name);
  }

  #clashError(name: string): MimirError {
    return new MimirError({
      code: "MIMIR_FILE_CLASH",
      place: join(this.#folder, name),
      reason: "It exists already, and Mimir did not write it.",
      remedy: "Move it away, or use an empty folder.",
    });
  }
}

export function readTree(root: string, folder = "", files = new Map<string, FileContent>()): FileSet {
  for (const entry of fs.readdirSync(join(root, folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) readTree(root, path, files);
    else
      files.set(path, { bytes: fs.readFileSync(join(root, path)), mode: fs.statSync(join(root, path)).mode & 0o777 });
  }
  return files;
}
