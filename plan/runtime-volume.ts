import type { SecretReference } from "./plan.ts";

// The runtime volume holds what the app's containers need besides the secrets folder: a shell, launcher scripts,
// restart markers and single files. Each container mounts only its own part. In pods it is named `mimir-support`.

/** Starts the path of a rendered file that goes to the runtime volume. No user's path can start with two dots. */
export const RUNTIME_PREFIX = "..support/";

export const RUNTIME_VOLUME = {
  /** Holds `sh`, a static busybox. */
  bin: "bin",
  launcher: (container: string): string => `launchers/${container}`,
  restart: (container: string): string => `restart/${container}`,
  mount: (name: string): string => `mounts/${name}`,
};

export const LAUNCH_SCRIPT = "launch.sh";

/** Each marker file fails one probe. failureThreshold is 2, so one timeout cannot restart the app. */
export const RESTART_MARKERS = ["1", "2"];

/** Where the app's containers mount their parts of the runtime volume. */
export const APP_MOUNT_PATHS = { bin: "/.mimir/bin", launcher: "/.mimir/launcher", restart: "/.mimir/restart" };

/** The agent's exit code that has the kubelet restart all containers. */
export const RESTART_EXIT_CODE = 75;

/** The key that `fileKeyRef` reads. Each variable has a file of its own, since a bad line spoils those after it. */
export const FILE_KEY = "VALUE";

const NAME_LENGTH = 200;

/** The path encodes `PATH#KEY`, so the reference can be recovered after `fileKeyRef` has replaced the `value`. */
export function variableFile({ path, key }: SecretReference): string {
  const encoded = encodeURIComponent(`${path}#${key}`).replaceAll(".", "%2E");
  return `variables/${encoded.match(new RegExp(`.{1,${NAME_LENGTH}}`, "g"))?.join("/")}.env`;
}

/** The inverse of `variableFile`: gives `PATH#KEY`, or undefined for any other path. */
export function referenceIn(file: string): string | undefined {
  try {
    const encoded = /^variables\/(.+)\.env$/.exec(file)?.[1];
    return encoded && decodeURIComponent(encoded.replaceAll("/", ""));
  } catch {
    return undefined;
  }
}
