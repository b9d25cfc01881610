import type { Injection } from "../annotations/injection.ts";
import type { Findings } from "../findings.ts";
import type { AppEdits } from "../patch/app-edits.ts";
import type { PodSpec } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import type { Placement } from "./placement.ts";

/** Shared by the steps of `fitToPod`. They record their results in `appEdits` and `findings`. */
export interface FitContext {
  spec: PodSpec;
  injection: Injection;
  placement: Placement;
  policy: Policy;
  appEdits: AppEdits;
  findings: Findings;
}
