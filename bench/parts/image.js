import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** Unpacks dist/image.tar, and gives its root, its entry point and its environment. */
export function unpackImage(folder) {
  const root = join(folder, "root");
  mkdirSync(join(root, "proc"), { recursive: true });
  execFileSync("tar", ["-xf", "dist/image.tar", "-C", folder]);
  const json = (name) => JSON.parse(readFileSync(join(folder, name), "utf8"));
  const [{ Config, Layers }] = json("manifest.json");
  for (const layer of Layers) execFileSync("tar", ["-xf", join(folder, layer), "-C", root]);
  const { Entrypoint, Env } = json(Config).config;
  return {
    root,
    entrypoint: Entrypoint,
    env: Object.fromEntries(Env.map((entry) => /^([^=]*)=(.*)$/.exec(entry).slice(1))),
  };
}

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

/** Starts a program with the image as its root and only the image's environment. The baselines start the same way. */
export function startInImage(image, command, env = {}, stderr = "ignore") {
  // With /proc, as a container has: without it V8 keeps a private copy of 2 MiB of its own code.
  const child = spawn("/usr/bin/unshare", [`--root=${image.root}`, "--mount-proc", ...command], {
    env: { ...image.env, ...env },
    stdio: ["ignore", "ignore", stderr],
  });
  running.add(child);
  child.once("exit", () => running.delete(child));
  return child;
}

/** In MiB. */
export function memoryOf({ pid }) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const field = (name) => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1]) / 1024;
  return { anonymous: field("RssAnon"), resident: field("VmRSS"), peak: field("VmHWM") };
}

/** Milliseconds on a processor so far, over all threads. */
export function cpuOf({ pid }) {
  const nanoseconds = (task) => Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nanoseconds(task), 0) / 1e6;
}
