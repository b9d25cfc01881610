import { execFile } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";

/** Pods reach this machine's side of the cluster here. */
export const NODE = "10.244.0.1";

if (!process.env.CLUSTER_INSIDE) throw new Error("These tests run only in their own cluster: npm run test:cluster");

/** Gives `{ code, stdout, stderr }`, whatever the exit code. `input` that is not text is sent as JSON. */
export function attempt(program, args, { input, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) =>
      typeof error?.code === "string"
        ? reject(error)
        : resolve({ code: error ? (error.code ?? 1) : 0, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(typeof input === "object" ? JSON.stringify(input) : input);
  });
}

/** Gives standard output, or throws with standard error. */
export async function run(program, args, options) {
  const { code, stdout, stderr } = await attempt(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}:\n${stderr || stdout}`);
  return stdout;
}

export const kubectl = (...args) => run("kubectl", args);

export const get = async (...args) => JSON.parse(await kubectl("get", "--output=json", ...args));

/** Server-side, since the usual way copies the object into an annotation, which a large one overflows. */
export const apply = (object, ...args) =>
  run("kubectl", ["apply", "--server-side", "--force-conflicts", "--filename=-", ...args], { input: object });

export const cluster = (...args) => run("test/cluster/kubernetes/cluster", args);

/** Loads an image of busybox and these programs of this machine, and gives its name. */
export async function imageWith(name, ...programs) {
  await cluster("image", name, ...programs);
  return `localhost/${name}:test`;
}

/** Waits for `probe` to give something truthy. What it throws ends the wait. */
export async function until(what, probe, seconds = 180) {
  for (const end = Date.now() + seconds * 1000; Date.now() < end; await sleep(250)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`Gave up waiting for ${what}.`);
}
