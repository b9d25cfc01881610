import { terms } from "../base/terms.ts";
import { Engine, type EngineOptions } from "../engine/engine.ts";
import type { Plan } from "../plan/plan.ts";
import { PodRenderers } from "./renderers/pod-renderers.ts";
import { PodSandbox } from "./renderers/pod-sandbox.ts";
import type { TemplateFolder } from "./renderers/template-folder.ts";

interface Options extends Pick<EngineOptions, "sources" | "publisher" | "state" | "clock" | "log"> {
  /** In place of those that the plan and the template folder give. */
  renderers?: EngineOptions["renderers"];
  templates?: TemplateFolder;
  /** What templates see through `env`. */
  env: NodeJS.ProcessEnv;
  /** Tells the files that templates may not read, because the login does. */
  holdsCredential?(path: string): boolean;
}

/** An engine that renders what a pod's plan asks for: in the pod, or on a laptop for `mimir run`. */
export function engineFor(plan: Plan, { renderers, templates, env, holdsCredential, ...rest }: Options): Engine {
  return new Engine({
    ...rest,
    renderers: renderers ?? new PodRenderers(plan, templates, rest.clock),
    sandbox: new PodSandbox(plan, env, templates, holdsCredential),
    renewal: plan.renewal,
    startup: { timeout: plan.startupTimeout, remedy: `To wait longer, raise ${terms().startupTimeout}.` },
  });
}
