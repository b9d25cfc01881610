import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const REQUIREMENTS = fileURLToPath(new URL("hvac-requirements.txt", import.meta.url));

/** The PYTHONPATH of the pinned hvac, Vault's Python client, installed into the user's cache on first use. */
export function pinnedHvac() {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "mimir");
  const folder = join(
    cache,
    `hvac-${createHash("sha256").update(readFileSync(REQUIREMENTS)).digest("hex").slice(0, 12)}`,
  );
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const scratch = mkdtempSync(join(cache, "installing-"));
  try {
    const pip = ["-m", "pip", "install", "--quiet", "--retries=1", "--no-deps", "--only-binary=:all:"];
    // Wheels of pure Python, so that one hash serves every machine.
    const pinned = ["--platform=any", "--require-hashes", "-r", REQUIREMENTS, "--target", scratch];
    execFileSync("python3", [...pip, ...pinned], { stdio: "pipe", timeout: 300_000 });
    if (!existsSync(folder)) renameSync(scratch, folder);
    return folder;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
