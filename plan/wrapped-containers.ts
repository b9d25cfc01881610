// During an upgrade, the API server's second call for a pod may reach the first release's webhook. That writes the plan
// again with no launcher beside `fileKeyRef`, but leaves the wrapped commands, and the agent's other variables. So one
// of those names the containers, and the agent gives each a launcher that only starts the app.
import type { PlanVariable } from "./encoding.ts";
import type { Plan } from "./plan.ts";

const VARIABLE = "MIMIR_WRAPPED";

export function wrappedVariable({ fileKeyRefs, launchers = [] }: Plan): PlanVariable[] {
  const names = fileKeyRefs ? launchers.filter(({ all }) => !all).map(({ container }) => container) : [];
  return names.length > 0 ? [{ name: VARIABLE, value: names.join(",") }] : [];
}

export function withLostLaunchers(plan: Plan, env: NodeJS.ProcessEnv): Plan {
  const { launchers = [] } = plan;
  const known = new Set(launchers.map(({ container }) => container));
  const lost = (env[VARIABLE]?.split(",") ?? []).filter((container) => !known.has(container));
  if (lost.length === 0) return plan;
  const added = lost.map((container) => ({ container, all: false, variables: [], checkPath: true }));
  return { ...plan, launchers: [...launchers, ...added] };
}
