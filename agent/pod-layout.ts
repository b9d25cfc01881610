/** Where the injected containers find things. The webhook mounts them here and says so in the arguments. */
export const POD_LAYOUT = {
  secrets: "/mnt/secrets",
  templates: "/mnt/templates",
  state: "/var/run/mimir/state",
  identity: "/var/run/mimir/identity",
  support: "/var/run/mimir/support",
  terminationLog: "/dev/termination-log",
} as const;

export const TOKEN_FILE = "token";

/** Made in the state folder by the agent's preStop hook, which only the kubelet runs. */
export const POD_ENDING_FILE = "pod-ending";

/** Made in the state folder after the first render in `single` mode, where the postStart hook waits for it. */
export const RENDERED_FILE = "rendered";
