import { chmodSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";
import { buildOptions, root } from "./bundles.js";

const { outputFiles } = await build({ ...buildOptions, write: false });

mkdirSync(`${root}dist`, { recursive: true });
for (const { path, contents } of outputFiles) {
  // Renamed into place, so that a process starting meanwhile never reads half a bundle.
  const temporary = `${path}.${process.pid}`;
  writeFileSync(temporary, contents);
  chmodSync(temporary, basename(path) === "mimir.cjs" ? 0o755 : 0o644);
  renameSync(temporary, path);
}
