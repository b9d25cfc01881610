import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "../../support/scratch.js";
import { restore, snapshot } from "./folders.js";
import { start } from "./programs.js";

export const STATE = "mimir-state/state.json";

// Plans name files in these by their paths in the container.
const SECRET_MOUNTS = ["/vault/tls", "/vault/custom"];

/** What the kubelet supplies, and the status, which no later agent reads. */
const NOT_STORED = /^(mimir-token\/|vault-tls-secrets\/|mimir-state\/status\.json|termination-log)/;

/**
 * Runs the agent as a sample's injected `containers` say, with a folder for each volume. `volumes` is what they hold
 * at first, and `caCert` is the authority that the plan names, if it names one.
 */
export function podFrom({ containers, volumes = {}, caCert }, store, token = "a-service-account-token") {
  const { args, env, volumeMounts } = containers.at(-1);
  const root = restore(scratch(), {
    // In place of the image's busybox, which the agent would copy here.
    ...(args.includes("--support-dir") && { "mimir-support/bin/sh": { text: "" } }),
    "mimir-token/token": { text: token },
    "vault-tls-secrets/ca.crt": { text: store.tls.caCert },
    "vault-tls-secrets/tls.crt": { text: store.tls.cert },
    "vault-tls-secrets/tls.key": { text: store.tls.key },
    ...volumes,
  });
  for (const { name } of volumeMounts) mkdirSync(join(root, name), { recursive: true });

  function relocated(path) {
    if (path === "/dev/termination-log") return join(root, "termination-log");
    const { name, mountPath } = volumeMounts.find((mount) => `${path}/`.startsWith(`${mount.mountPath}/`));
    return join(root, name, path.slice(mountPath.length));
  }

  function withLocalTrust(value) {
    const mounted = SECRET_MOUNTS.filter((path) => volumeMounts.some(({ mountPath }) => mountPath === path));
    const moved = mounted.reduce((text, path) => text.replaceAll(path, relocated(path)), value);
    return caCert ? moved.replace(JSON.stringify(caCert), JSON.stringify(store.tls.caCert)) : moved;
  }

  const words = args.map((word) => (word.startsWith("/") ? relocated(word) : word));
  const variables = {
    ...Object.fromEntries(env.map(({ name, value = "" }) => [name, withLocalTrust(value)])),
    ...store.env,
    // In a pod, a SIGTERM that no preStop hook came before revokes nothing.
    KUBERNETES_SERVICE_HOST: "127.0.0.1",
  };
  const run = (extra, options = {}) =>
    start([...words, ...extra], { ...options, env: { ...variables, ...options.env } });
  return {
    root,
    renderOnce: (options) => run(["--once"], options),
    startAgent: (options) => run([], options),
    read: (path) => readFileSync(join(root, path), "utf8"),
    volumes: () => Object.fromEntries(Object.entries(snapshot(root)).filter(([path]) => !NOT_STORED.test(path))),
  };
}

/** What the app can see of a snapshot of the volumes. */
export const apartFromState = (volumes) =>
  Object.fromEntries(Object.entries(volumes).filter(([path]) => !path.startsWith("mimir-state/")));
