import { expect } from "vitest";
import { scratch } from "../support/scratch.js";
import { grant } from "../support/store.js";
import { localVaultPod, mounting } from "../support/vault-pods.js";

export const keyAt = (path, key) => `{{ with secret "${path}" }}{{ .Data.${key} }}{{ end }}`;

/** The policy `reader`, and the secret that `loginPod` renders. */
export async function addSecret(store) {
  await store.call("PUT", "sys/policies/acl/reader", { policy: grant(["api/*", "database/*", "sys/leases/revoke/*"]) });
  await store.put("api/app", { pin: "4711" });
}

/**
 * A pod that logs in with `type`, and renders the file `pin` and its token. `files` are in a folder that the agent
 * mounts, and `config` gives the `auth-config-*` keys for that folder.
 */
export async function loginPod(store, type, { files, config, settings, policy, env }) {
  const mounted = scratch(files);
  const keys = Object.entries(config?.(mounted) ?? {}).map(([key, value]) => [`auth-config-${key}`, value]);
  const annotationsFor = (folders) => ({
    role: undefined,
    "auth-type": type,
    "agent-copy-volume-mounts": "app",
    "agent-inject-template-pin": keyAt("api/app", "pin"),
    "agent-inject-token": "true",
    ...Object.fromEntries(keys),
    ...settings?.({ ...folders, mounted }),
  });
  const options = { spec: mounting(mounted), policy: { storeCaCert: store.caCert, ...policy }, env: env?.(mounted) };
  const pod = await localVaultPod(store, annotationsFor, options);
  return Object.assign(pod, {
    mounted,
    /** The log of an init container that must fail. */
    async failure() {
      const { code, stderr } = await pod.tryInit();
      expect(code, stderr).toBe(1);
      return stderr;
    },
    /** Revokes the agent's token, and waits until the running agent has another. */
    async logInAgain(agent) {
      const token = pod.read("token");
      await store.call("POST", "auth/token/revoke", { token });
      agent.signal("SIGHUP");
      await expect.poll(() => pod.read("token"), { message: agent.stderr }).not.toBe(token);
    },
  });
}

/** What the store knows of a token. Undefined once it has ended. */
export const lookUp = (store, token) =>
  store.call("POST", "auth/token/lookup", { token }).then(
    ({ data }) => data,
    () => undefined,
  );
