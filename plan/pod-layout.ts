/** Where the injected containers find things. The webhook mounts them here and says so in the arguments. */
export const POD_LAYOUT = {
  secrets: "/mnt/secrets",
  templates: "/mnt/templates",
  state: "/var/run/mimir/state",
  identity: "/var/run/mimir/identity",
  runtime: "/var/run/mimir/support",
  /** Takes the folders whose own paths would hide the agent's files. */
  displaced: "/var/run/mimir/folders",
  terminationLog: "/dev/termination-log",
} as const;

export const TOKEN_FILE = "token";

/** Made in the state folder by the agent's preStop hook, which only the kubelet runs. */
export const POD_ENDING_FILE = "pod-ending";

/** Made in the state folder once the API proxy listens, for the postStart hook. */
export const LISTENING_FILE = "listening";

/** Made in the state folder after the first render in `single` mode, where the postStart hook waits for it. */
export const RENDERED_FILE = "rendered";
