import { MimirError } from "../../base/errors.ts";
import { textOf } from "../../base/json.ts";
import { listOf, quoted } from "../../base/words.ts";
import { intervalOf, type Renderer, type RenderHost } from "../../engine/render/renderer.ts";
import type { FileKeyRef, Launcher, Plan } from "../../plan/plan.ts";
import { FILE_KEY, LAUNCH_SCRIPT, RUNTIME_PREFIX, RUNTIME_VOLUME, variableFile } from "../../plan/runtime-volume.ts";
import { exportLine, kubeletLine } from "../variables/env-formats.ts";
import { launchScript } from "../variables/launch-script.ts";
import type { Variable } from "../variables/variables.ts";
import { readAll, readVariables } from "./listed-secrets.ts";

type Reader = Pick<RenderHost, "secret" | "warn">;

/** The files from which the kubelet and the launcher set real variables. */
export function environmentRenderers(plan: Plan): Renderer[] {
  const renderer = (
    label: string,
    file: string,
    mode: number,
    text: (host: Reader) => string | undefined,
  ): Renderer => ({
    id: `support:${label}`,
    path: label,
    interval: intervalOf(plan.refresh),
    internal: true,
    render(host) {
      const content = text(host);
      return content === undefined
        ? undefined
        : new Map([[RUNTIME_PREFIX + file, { bytes: Buffer.from(content), mode }]]);
    },
  });
  const forKubelet = (reference: FileKeyRef): Renderer =>
    renderer(`mimir:${reference.path}#${reference.key}`, variableFile(reference), 0o400, (host) =>
      resolveReferences([{ ...reference, name: FILE_KEY }], host)
        ?.map((variable) => (reference.optional ? optionalKubeletLine(variable, host) : kubeletLine(variable)))
        .join(""),
    );
  // The script is readable by any user, which is safe because only its own container mounts it.
  const forLauncher = (launcher: Launcher): Renderer =>
    renderer(
      `environment of ${launcher.container}`,
      `${RUNTIME_VOLUME.launcher(launcher.container)}/${LAUNCH_SCRIPT}`,
      0o444,
      (host) => {
        const exports = launcherVariables(plan, launcher, host)?.map(exportLine).join("");
        return exports === undefined ? undefined : launchScript(exports, launcher.checkPath);
      },
    );
  return [...(plan.fileKeyRefs ?? []).map(forKubelet), ...(plan.launchers ?? []).map(forLauncher)];
}

/** A value that the kubelet cannot read is left out, so that `kubectl exec` sees no variable and not a stale one. */
function optionalKubeletLine(variable: Variable, host: Reader): string {
  try {
    return kubeletLine(variable);
  } catch (error) {
    if (!(error instanceof MimirError)) throw error;
    const remedy = "The launcher sets the variable for the app, but `kubectl exec` does not see it.";
    host.warn(new MimirError({ ...error.fault, code: "MIMIR_VARIABLE_LIMITED", remedy }));
    return "# The launcher sets this variable.\n";
  }
}

/** A container's own `mimir:` variables come last, so they override those of the env file. */
export function launcherVariables(
  plan: Plan,
  { all, variables }: Omit<Launcher, "container">,
  host: Reader,
): Variable[] | undefined {
  const [general, named] = [all ? readVariables(plan, host) : [], resolveReferences(variables, host)];
  return general && named && [...general, ...named];
}

function resolveReferences(references: Launcher["variables"], host: Reader): Variable[] | undefined {
  return readAll(references, host)?.map(({ path, values }, index) => {
    const { name, key } = references[index] as Launcher["variables"][number];
    const value = values.get(key);
    if (value !== undefined) return { name, value: textOf(value), path, key };
    const keys = values.size > 0 ? `Its keys are ${listOf([...values.keys()])}.` : "It has none.";
    const reason = `It has no key ${quoted(key)}. ${keys}`;
    throw new MimirError({
      code: "MIMIR_KEY_MISSING",
      place: path,
      reason,
      remedy: "Correct the name after # in the container's env.",
    });
  });
}
