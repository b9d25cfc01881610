import type { AgentConfigRules, Plan } from "../plan/plan.ts";
import type { PodPaths } from "./pod-paths.ts";

/** Gives the bytes of one key of the ConfigMap, or undefined if it has no such key. */
export type ReadKey = (key: string) => Buffer | undefined;

/** What one file of the configuration is read against. */
export interface Context {
  /** As the webhook wrote it. */
  plan: Plan;
  rules: AgentConfigRules;
  paths: PodPaths;
  read: ReadKey;
  /** For a check away from the cluster, which does not know what stores the administrator allows. */
  anyStore: boolean;
}
