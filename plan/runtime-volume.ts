import type { SecretReference } from "./plan.ts";

// The support volume holds what containers need besides the secrets folder. Each mounts only its own part.

/** Marks a rendered file as one for the support volume. No user's path can start with two dots. */
export const RUNTIME_PREFIX = "..support/";

export const RUNTIME_VOLUME = {
  /** Holds `sh`, a static busybox. */
  bin: "bin",
  launcher: (container: string): string => `launchers/${container}`,
  restart: (container: string): string => `restart/${container}`,
  mount: (name: string): string => `mounts/${name}`,
};

export const LAUNCH_SCRIPT = "launch.sh";

/** A file that is not empty fails one liveness probe. Two, so that one slow probe restarts nothing. */
export const RESTART_TOKENS = ["1", "2"];

/** Where the app's containers see their parts. */
export const IN_APP = { bin: "/.mimir/bin", launcher: "/.mimir/launcher", restart: "/.mimir/restart" };

/** The agent's exit code that has the kubelet restart all containers. */
export const RESTART_EXIT_CODE = 75;

/** The one variable in each file that `fileKeyRef` reads. A file each, so that none can spoil another. */
export const FILE_KEY = "VALUE";

const NAME_LENGTH = 200;

/** The path spells the reference, so that a pod whose `value` was replaced still says what it asked for. */
export function variableFile({ path, key }: SecretReference): string {
  const encoded = encodeURIComponent(`${path}#${key}`).replaceAll(".", "%2E");
  return `variables/${encoded.match(new RegExp(`.{1,${NAME_LENGTH}}`, "g"))?.join("/")}.env`;
}

/** `PATH#KEY`, or undefined for a path that `variableFile` did not give. */
export function referenceIn(file: string): string | undefined {
  try {
    const encoded = /^variables\/(.+)\.env$/.exec(file)?.[1];
    return encoded && decodeURIComponent(encoded.replaceAll("/", ""));
  } catch {
    return undefined;
  }
}
