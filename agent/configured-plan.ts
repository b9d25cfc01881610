import { join } from "node:path";
import type { ContainerSetup } from "../agent-config/index.ts";
import { MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import type { Plan } from "../plan/plan.ts";
import type { Arguments } from "./arguments.ts";
import { readMounted } from "./renderers/mounted-file.ts";

/** Completes the plan of a pod with `agent-configmap` from the mounted ConfigMap. Rejects with every problem. */
export async function configuredPlan(plan: Plan, args: Arguments, log: Log): Promise<[Plan, Arguments]> {
  const { readAgentConfig } = await import("../agent-config/index.ts");
  const folder = args["config-dir"] ?? plan.agentConfig?.folder ?? "";
  const { problems, warnings, init, sidecar } = readAgentConfig(plan, (key) => readMounted(join(folder, key)));
  for (const warning of warnings) logError(log, new MimirError(warning), "warn");
  if (problems.length > 0) throw new AggregateError(problems.map((problem) => new MimirError(problem)));
  const setup = (args.once ? init : sidecar) as ContainerSetup;
  Object.assign(process.env, setup.variables);
  return [setup.plan, { ...args, "token-file": setup.tokenFile ?? args["token-file"] }];
}
