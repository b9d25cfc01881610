import * as fs from "node:fs";
import { dirname, join, relative } from "node:path";
import type { FileSet } from "../../engine/files/file-set.ts";
import { DATA, GENERATION, isLeftOver, linkTarget, removeEntries } from "../../engine/files/generations.ts";
import { createFile, writingTo } from "../../engine/files/write-file.ts";
import { inVolume } from "./in-volume.ts";

/** Named like a generation, for `sweep` to find. Random, since other pods may write to the same volume. */
const temporaryName = (): string => `..mimir_${Math.floor(Math.random() * 2 ** 48)}`;

/**
 * A folder of plain files that apps and commands write to as well. Each file is replaced by one rename. Only files
 * that have changed are touched, and none is ever removed.
 */
export class SharedFolder {
  readonly #path: string;
  readonly #belongsToApp: boolean;
  /** The temporary name of each file that is written and not yet in place. */
  readonly #staged = new Map<string, string>();

  /** In a volume that belongs to the app nothing is swept, and only the folders of the files need be writable. */
  constructor(path: string, { belongsToApp = false } = {}) {
    this.#path = path;
    this.#belongsToApp = belongsToApp;
  }

  /** The mode that the app finds, which a command may have set. */
  modeOf(name: string): number | undefined {
    const stats = writingTo(this.#path, () => fs.statSync(join(this.#path, name), { throwIfNoEntry: false }));
    return stats?.isFile() ? stats.mode & 0o777 : undefined;
  }

  remove(name: string): void {
    this.#at(name, (path) => fs.rmSync(path, { force: true }));
  }

  /** Writes the changed files where the app does not look for them, so that `commit` is quick and needs no room. */
  stage(changed: FileSet): void {
    if (!this.#belongsToApp) writingTo(this.#path, () => this.#replaceLinks());
    this.sweep();
    for (const [name, content] of changed) {
      const temporary = join(this.#belongsToApp ? dirname(name) : "", temporaryName());
      this.#at(temporary, (path) => {
        this.#staged.set(name, temporary);
        createFile(path, content);
      });
    }
  }

  commit(): void {
    for (const [name, temporary] of this.#staged) {
      this.#at(temporary, (from) => this.#at(name, (to) => fs.renameSync(from, to)));
      this.#staged.delete(name);
    }
  }

  sweep(): void {
    for (const temporary of this.#staged.values()) {
      try {
        this.remove(temporary);
      } catch {
        // Leftovers harm no reader. If the folder cannot be written, the next publish reports it.
      }
    }
    this.#staged.clear();
    if (this.#belongsToApp) return;
    const linked = linkTarget(this.#path, DATA);
    removeEntries(this.#path, (name) => isLeftOver(name, linked));
  }

  #at(name: string, step: (path: string) => void): void {
    writingTo(this.#path, () => inVolume(this.#path, name, step));
  }

  /** Turns the links into `..data` that an older Mimir left into the files that they lead to. */
  #replaceLinks(): void {
    const generation = linkTarget(this.#path, DATA) ?? "";
    // The app can write here too, so a link that leads anywhere else is not followed, and no file is opened.
    if (!GENERATION.test(generation)) return;
    if (fs.lstatSync(join(this.#path, generation), { throwIfNoEntry: false })?.isDirectory())
      this.#replaceLinksIn("", generation);
    fs.unlinkSync(join(this.#path, DATA));
  }

  #replaceLinksIn(folder: string, generation: string): void {
    for (const entry of fs.readdirSync(join(this.#path, generation, folder), { withFileTypes: true })) {
      const name = join(folder, entry.name);
      if (this.#leadsIntoData(name))
        this.#at(join(generation, name), (from) => this.#at(name, (link) => this.#replaceLink(link, from, entry)));
      else if (entry.isDirectory()) this.#replaceLinksIn(name, generation);
    }
  }

  #replaceLink(link: string, target: string, entry: fs.Dirent): void {
    if (entry.isDirectory()) {
      // A folder cannot be renamed over a link.
      fs.unlinkSync(link);
      fs.renameSync(target, link);
    } else {
      const next = join(this.#path, temporaryName());
      fs.linkSync(target, next);
      fs.renameSync(next, link);
    }
  }

  #leadsIntoData(path: string): boolean {
    return linkTarget(this.#path, path) === relative(join("/", dirname(path)), join("/", DATA, path));
  }
}
