/** Paths inside the injected containers. The webhook mounts the volumes here, and passes the paths as flags. */
export const POD_LAYOUT = {
  secrets: "/mnt/secrets",
  templates: "/mnt/templates",
  state: "/var/run/mimir/state",
  identity: "/var/run/mimir/identity",
  runtime: "/var/run/mimir/support",
  /** A secrets folder is mounted below this instead, if its path in the app would cover the agent's own files. */
  displaced: "/var/run/mimir/folders",
  terminationLog: "/dev/termination-log",
} as const;

/**
 * The agent's own folder in the secrets volume, which the app mounts by `subPath`. The volume itself is root's and
 * sticky, and there Linux lets no other user follow the agent's links. No rendered file's name starts with two dots.
 */
export const OWN_FOLDER = "..files";

/** Tells the agent that the app mounts `OWN_FOLDER`. An agent too old to make it stops at the unknown flag. */
export const OWN_FOLDER_FLAG = "--own-folder";

export const TOKEN_FILE = "token";

/** In the state folder, for `mimir agent status`. */
export const STATUS_FILE = "status.json";

/** Made in the state folder by the preStop hook, so that the agent can tell the pod's end from another SIGTERM. */
export const POD_ENDING_FILE = "pod-ending";

/** Made in the state folder once the API proxy listens, for the postStart hook. It names the process that made it. */
export const LISTENING_FILE = "listening";

/** The same in `single` mode, once the files are fit for the app to start with. */
export const RENDERED_FILE = "rendered";

/** Kept in the state folder of a pod with vault-k8s's annotations, from its first render: the files as rendered. */
export const RENDER_RECORD_FILE = "rendered.json";
