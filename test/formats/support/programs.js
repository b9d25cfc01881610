import { join } from "node:path";
import { expect, onTestFailed } from "vitest";
import { LocalProcess } from "../../../cli/demo/local-process.ts";
import { MIMIR, owned, scratch } from "../../support/scratch.js";

export const MINUTE = 60_000;

/** Samples have tokens and leases of an hour. This long after the recording each is due, and none has ended. */
export const RENEWAL_DUE = 45 * MINUTE;

/** Starts a built Mimir, today's unless `build` names another, with its clock at the time `at`. */
export function start(args, { build = MIMIR, at = Date.now(), env } = {}) {
  const [node, bundle] = build;
  const command = [node, "--require", join(import.meta.dirname, "clock.cjs"), bundle, ...args];
  const child = owned(new LocalProcess(command, { PATH: process.env.PATH, CLOCK_STARTS_AT: String(at), ...env }));
  onTestFailed(() => console.error(`--- mimir ${args[0]}\n${child.stderr}`));
  return child;
}

export async function succeeds(child) {
  expect(await child.exited, child.stderr).toBe(0);
  return child;
}

export async function stop(child) {
  child.signal("SIGTERM");
  await succeeds(child);
}

/** The containers that admission adds to `manifest`, from `mimir inject`, which shares the webhook's code. */
export async function inject({ manifest, flags, caCert }, options) {
  const folder = scratch({ "pod.json": JSON.stringify(manifest), "ca.crt": caCert ?? "" });
  const trust = caCert ? ["--store-ca-cert", join(folder, "ca.crt")] : [];
  const args = ["inject", "-f", join(folder, "pod.json"), "-o", "json", ...flags, ...trust];
  const { stdout } = await succeeds(start(args, options));
  return JSON.parse(stdout)
    .spec.initContainers.filter(({ name }) => name.startsWith("mimir-"))
    .map(({ name, args, env, volumeMounts }) => ({ name, args, env, volumeMounts }));
}

export const startOperator = ({ store, cluster }, options) =>
  start(["operator", "--namespace", "mimir-system", "--store-address", store.address], {
    ...options,
    env: { ...store.env, ...cluster.env },
  });
