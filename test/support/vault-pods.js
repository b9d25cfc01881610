import { mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { LocalPod } from "../../cli/demo/local-pod.ts";
import { injected, podWith } from "./admission.js";
import { finished, MIMIR, owned, scratch } from "./scratch.js";
import { under } from "./vault-oddities.js";

export const VAULT = "vault.hashicorp.com/";

/** A pod that opts in as under vault-k8s. `settings` are annotations, without their prefix unless they have a slash. */
export function vaultPod(settings = {}, spec = {}, prefix = VAULT) {
  const pod = podWith({}, spec);
  pod.metadata.annotations = under(prefix, { "agent-inject": "true", role: "default", ...settings });
  return pod;
}

/**
 * Admits such a pod and runs its agent as local processes. Commands run on this machine, so the pod's folders are
 * below a scratch `root`, which `settings` is called with.
 */
export async function localVaultPod(store, settings, { spec, policy, env, configMaps } = {}) {
  const root = scratch();
  const folder = `${root}/vault/secrets`;
  const manifest = vaultPod({ "secret-volume-path": folder, ...settings({ root, folder }) }, spec);
  const admitted = await injected(manifest, { vaultAnnotations: true, storeAddress: store.address, ...policy });
  const local = new LocalPod(admitted, {
    root: scratch(),
    mimir: MIMIR,
    reviewer: store.reviewer,
    configMaps: configMaps?.({ root, folder }),
  });
  for (const { name, mountPath } of admitted.spec.containers[0].volumeMounts) {
    if (!mountPath.startsWith(root)) continue;
    mkdirSync(dirname(mountPath), { recursive: true });
    symlinkSync(local.volume(name), mountPath);
  }
  const start = (name) => owned(local.start(name, env));
  const pod = {
    local,
    root,
    folder,
    read: (name) => readFileSync(join(folder, name), "utf8"),
    mode: (name) => statSync(join(folder, name)).mode & 0o777,
    tryInit: () => finished(start("mimir-init")),
    async init() {
      const { code, stderr } = await pod.tryInit();
      expect(code, stderr).toBe(0);
      return stderr;
    },
    async startAgent() {
      const agent = start("mimir-agent");
      await expect.poll(() => agent.stderr).toContain("keeping the files current");
      return agent;
    },
    async run() {
      await pod.init();
      return pod.startAgent();
    },
  };
  return pod;
}

/** A spec whose app mounts a folder of this machine at its own path, for `agent-copy-volume-mounts: app`. */
export const mounting = (folder) => ({
  containers: [{ name: "app", volumeMounts: [{ name: "own", mountPath: folder }] }],
});
