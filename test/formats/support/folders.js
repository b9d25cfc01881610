import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { contentOf, textOf } from "./samples.js";

/** Every file below `root` with its mode, and every link with its target, by path. */
export function snapshot(root, folder = "") {
  const entries = fs.readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const [name, path] = [join(folder, entry.name), join(root, folder, entry.name)];
    if (entry.isDirectory()) return Object.entries(snapshot(root, name));
    if (entry.isSymbolicLink()) return [[name, { link: fs.readlinkSync(path) }]];
    const mode = (fs.statSync(path).mode & 0o777).toString(8);
    return [[name, { mode, ...contentOf(fs.readFileSync(path, "utf8")) }]];
  });
  return Object.fromEntries(entries);
}

export function restore(root, entries) {
  for (const [name, entry] of Object.entries(entries)) {
    const path = join(root, name);
    fs.mkdirSync(dirname(path), { recursive: true });
    if (entry.link) {
      fs.symlinkSync(entry.link, path);
    } else {
      fs.writeFileSync(path, textOf(entry));
      fs.chmodSync(path, Number.parseInt(entry.mode ?? "644", 8));
    }
  }
  return root;
}
