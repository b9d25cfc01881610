import type { MimirError } from "../../base/errors.ts";
export interface FileContent {
  bytes: Buffer;
  mode: number;
}

/** By path below the secrets folder. */
export type FileSet = ReadonlyMap<string, FileContent>;

export function sameContent(a: FileContent | undefined, b: FileContent | undefined): boolean {
  return a === b || (a !== undefined && b !== undefined && a.mode === b.mode && a.bytes.equals(b.bytes));
}

/** The paths that were added, changed or removed. */
export function changedPaths(before: FileSet, after: FileSet): string[] {
  const paths = new Set([...before.keys(), ...after.keys()]);
  return [...paths].filter((path) => !sameContent(before.get(path), after.get(path)));
}

/** Makes a set of files visible to the app: in a folder, a Secret or a volume. */
export interface Publisher {
  /** What the app sees now; undefined before anything was published. */
  readonly current: FileSet | undefined;
  /** All files change together, or none does. */
  publish(files: FileSet): void;
  /** Removes what the last swap replaced. */
  sweep(): void;
  /** Told of what a swap took from the app, which has been logged already. */
  onWarning?(warning: MimirError): void;
  /** Takes these files away until they are published again. Only where an app may start before its files are there. */
  withdraw?(paths: string[]): void;
}

/** For a publisher that passes only some of its files on to another, where a change to the rest must cause no swap. */
export function publishIfChanged(publisher: Publisher, files: FileSet): void {
  if (!publisher.current || changedPaths(publisher.current, files).length > 0) publisher.publish(files);
}

export class MemoryPublisher implements Publisher {
  current: FileSet | undefined;

  publish(files: FileSet): void {
    this.current = files;
  }

  sweep(): void {}
}
