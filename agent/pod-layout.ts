/** Where the injected containers find things. The webhook mounts them here and says so in the arguments. */
export const POD_LAYOUT = {
  secrets: "/mnt/secrets",
  templates: "/mnt/templates",
  state: "/var/run/mimir/state",
  identity: "/var/run/mimir/identity",
  terminationLog: "/dev/termination-log",
} as const;

export const TOKEN_FILE = "token";

/** Made in the state folder by the agent's preStop hook, which only the kubelet runs. */
export const POD_ENDING_FILE = "pod-ending";
