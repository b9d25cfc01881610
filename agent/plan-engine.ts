import { terms } from "../base/terms.ts";
import { Engine, type EngineOptions } from "../engine/engine.ts";
import type { Plan } from "../plan/plan.ts";
import { PodRenderers } from "./renderers/pod-renderers.ts";
import { PodSandbox } from "./renderers/pod-sandbox.ts";
import { PodVolumes, type VolumeOptions } from "./renderers/pod-volumes.ts";
import type { TemplateFolder } from "./renderers/template-folder.ts";

interface Options extends Pick<EngineOptions, "sources" | "state" | "clock" | "log">, VolumeOptions {
  /** In place of those that the plan and the template folder give. */
  renderers?: EngineOptions["renderers"];
  templates?: TemplateFolder;
  /** What templates see through `env`. */
  env: NodeJS.ProcessEnv;
}

/** An engine that renders what a pod's plan asks for: in the pod, or on a laptop for `mimir run`. */
export function engineFor(plan: Plan, options: Options): Engine {
  const { renderers, templates, env, holdsCredential, placeOf, ...rest } = options;
  const volumes = plan.sharing && new PodVolumes(plan, { publisher: rest.publisher, holdsCredential, placeOf });
  return new Engine({
    ...rest,
    renderers: renderers ?? new PodRenderers(plan, templates, rest.clock),
    sandbox: new PodSandbox(plan, env, templates, volumes),
    renewal: plan.renewal,
    startup: { timeout: plan.startupTimeout, remedy: `To wait longer, raise ${terms().startupTimeout}.` },
  });
}
