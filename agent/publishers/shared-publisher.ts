import { readFileSync } from "node:fs";
import { join } from "node:path";
import { folderHolding } from "../../base/paths.ts";
import { type FileContent, type FileSet, type Publisher, sameContent } from "../../engine/files/file-set.ts";
import { replaceFile, writingTo } from "../../engine/files/write-file.ts";
import { type Plan, writableMountsOf } from "../../plan/plan.ts";
import { RENDER_RECORD_FILE } from "../../plan/pod-layout.ts";
import { SharedFolder } from "./shared-folder.ts";

/** The stored format of rendered.json, which a later agent must be able to read. */
type Recorded = [path: string, base64: string, mode: number][];

/**
 * Publishes to the plan's shared folders. Commands may have changed what is there, so what was rendered is kept
 * apart, and `current` is that: a restarted agent neither undoes a command's work nor has it done twice.
 */
export class SharedPublisher implements Publisher {
  readonly #plan: Plan;
  readonly #folders: Map<string, SharedFolder>;
  readonly #record: string;
  current: FileSet | undefined;

  /** `places` says where this process finds `mountPath` and then each further folder. */
  constructor(plan: Plan, places: string[], stateFolder: string) {
    const folders = plan.sharing?.folders ?? [];
    this.#plan = plan;
    this.#folders = new Map(
      [plan.mountPath, ...folders].map((path, index) => [path, new SharedFolder(places[index] ?? path)]),
    );
    this.#record = join(stateFolder, RENDER_RECORD_FILE);
    this.current = readRecord(this.#record);
  }

  publish(files: FileSet): void {
    try {
      for (const [folder, changed] of this.#changes(files)) folder.stage(changed);
      for (const folder of this.#folders.values()) folder.commit();
    } catch (error) {
      this.sweep();
      throw error;
    }
    this.#setCurrent(files);
  }

  withdraw(paths: string[]): void {
    if (!this.current || paths.length === 0) return;
    // The record goes first: a file that it still listed after a kill would not be written again.
    this.#setCurrent(new Map([...this.current].filter(([path]) => !paths.includes(path))));
    for (const [folder, name] of paths.map((path) => this.#placeOf(path))) folder.remove(name);
  }

  #setCurrent(files: FileSet): void {
    const recorded: Recorded = [...files].map(([path, { bytes, mode }]) => [path, bytes.toString("base64"), mode]);
    writingTo(this.#record, () =>
      replaceFile(this.#record, { bytes: Buffer.from(JSON.stringify(recorded)), mode: 0o600 }),
    );
    this.current = files;
  }

  sweep(): void {
    for (const folder of this.#folders.values()) folder.sweep();
  }

  #changes(files: FileSet): Map<SharedFolder, Map<string, FileContent>> {
    const changes = new Map<SharedFolder, Map<string, FileContent>>();
    for (const [path, content] of files) {
      if (sameContent(this.current?.get(path), content)) continue;
      const [folder, name] = this.#placeOf(path);
      const mode = (this.#keepsMode(path) ? folder.modeOf(name) : undefined) ?? content.mode;
      changes.set(folder, (changes.get(folder) ?? new Map()).set(name, { ...content, mode }));
    }
    return changes;
  }

  #placeOf(path: string): [folder: SharedFolder, name: string] {
    const absolute = path.startsWith("/") ? path : `${this.#plan.mountPath}/${path}`;
    const root = folderHolding([...this.#folders.keys(), ...writableMountsOf(this.#plan)], absolute) as string;
    const folder = this.#folders.get(root) ?? new SharedFolder(root, { belongsToApp: true });
    this.#folders.set(root, folder);
    return [folder, absolute.slice(root.length + 1)];
  }

  /** A template with no mode of its own keeps its file's, so that a rewrite does not undo a command's chmod. */
  #keepsMode(path: string): boolean {
    return (
      this.current !== undefined && this.#plan.files.some((file) => file.path === path && file.perms === undefined)
    );
  }
}

/** If the record is missing or damaged, every file is rendered again. */
function readRecord(path: string): FileSet | undefined {
  try {
    const recorded: Recorded = JSON.parse(readFileSync(path, "utf8"));
    return new Map(recorded.map(([name, base64, mode]) => [name, { bytes: Buffer.from(base64, "base64"), mode }]));
  } catch {
    return undefined;
  }
}
