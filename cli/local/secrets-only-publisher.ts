import { existsSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Log } from "../../base/log.ts";
import { foldersOf } from "../../base/paths.ts";
import { printableLine } from "../../base/printable.ts";
import { counted } from "../../base/words.ts";
import { changedPaths, type FileSet, type Publisher, publishIfChanged } from "../../engine/files/file-set.ts";
import { FolderPublisher } from "../../engine/files/folder-publisher.ts";
import { writingTo } from "../../engine/files/write-file.ts";
import type { Plan } from "../../plan/plan.ts";
import { RUNTIME_PREFIX } from "../../plan/runtime-volume.ts";
import { PlainFilePublisher } from "./plain-file-publisher.ts";

const MOST_LISTED = 20;

/**
 * Writes the secrets folder alone, and tells the user of its files. What is meant for the runtime volume stays in
 * memory, and off the disk.
 */
export class SecretsOnlyPublisher implements Publisher {
  readonly #path: string;
  readonly #folder: Publisher;
  readonly #log: Log;
  #announced?: FileSet;
  current: FileSet | undefined;

  constructor(path: string, { sharing }: Plan, log: Log) {
    writingTo(path, () => makeFolders(resolve(path)));
    this.#path = path;
    this.#folder = sharing ? new PlainFilePublisher(path) : new FolderPublisher(path);
    this.#log = log;
    this.current = this.#folder.current;
  }

  publish(files: FileSet): void {
    // A file for another of the pod's volumes has an absolute path, and goes below the same folder.
    const own = [...files].filter(([path]) => !path.startsWith(RUNTIME_PREFIX));
    const secrets = new Map(own.map(([path, content]) => [path.replace(/^\//, ""), content]));
    publishIfChanged(this.#folder, secrets);
    this.current = files;
    this.#announce(secrets);
  }

  sweep(): void {
    this.#folder.sweep();
  }

  #announce(secrets: FileSet): void {
    const [first, changed] = [!this.#announced, changedPaths(this.#announced ?? new Map(), secrets).sort()];
    this.#announced = secrets;
    if (!first && changed.length === 0) return;
    const count = counted(changed.length, "file");
    const heading = first ? `Wrote ${count} to ${this.#path}` : `Changed ${count} in ${this.#path}`;
    const names = changed
      .slice(0, MOST_LISTED)
      .map((name) => join(this.#path, name) + (secrets.has(name) ? "" : " (removed)"));
    if (changed.length > MOST_LISTED) names.push(`and ${changed.length - MOST_LISTED} more`);
    this.#log.info({}, [heading + (names.length > 0 ? ":" : "."), ...names].map(printableLine).join("\n  "));
  }
}

/** One by one, since Node's `recursive` tries for ever where a folder that exists refuses new ones with ENOENT. */
function makeFolders(path: string): void {
  for (const folder of [...foldersOf(path), path]) if (!existsSync(folder)) mkdirSync(folder, { mode: 0o700 });
}
