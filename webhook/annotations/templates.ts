import { MimirError } from "../../base/errors.ts";
import { parseSecretPath } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Meter } from "../../templates/host.ts";
import { inspectTemplate } from "../../templates/inspect.ts";
import type { Findings } from "../findings.ts";
import { mimirKey } from "./schema.ts";

/** What one review may spend on compiling its templates. The unit is one token of a Go template. */
const TEMPLATE_WORK = 25_000;

// A pod that is large in other ways has less left for its templates.
const WORK_PER_ENTRY = 4;
const WORK_PER_TEMPLATE = 4;
const WORK_PER_ERROR = 12;
// The error suggests the nearest of some hundreds of names.
const WORK_PER_UNKNOWN_FUNCTION = 400;

/**
 * Compiles the inline templates, to refuse a pod that could not start. Those that are too much work for the shared
 * webhook get a warning and not a refusal, since they may well be right, and the agent compiles them anyway.
 */
export async function checkTemplates(plan: Plan, findings: Findings, keyOf = mimirKey): Promise<void> {
  let left = findings.isExhaustive ? Infinity : TEMPLATE_WORK - WORK_PER_ENTRY * findings.entries;
  for (const [index, { name, text, engine, delimiters = plan.delimiters }] of plan.templates.entries()) {
    const place = keyOf(`template-${name}`);
    const spend: Meter = (work) => {
      left -= work;
      if (left < 0) throw unchecked(place, plan.templates.length - index - 1);
    };
    try {
      spend(WORK_PER_TEMPLATE);
      const template = await inspectTemplate({ name: place, text, engine, delimiters }, spend);
      for (const { path, escaped } of template.literalRequests())
        findings.attempt(() => parseSecretPath(path, place, escaped));
    } catch (error) {
      const { code, fault } = error as MimirError;
      if (code === "MIMIR_TEMPLATES_UNCHECKED") return findings.warn(fault);
      findings.record(error);
      left -= code === "MIMIR_TEMPLATE_FUNCTION" ? WORK_PER_UNKNOWN_FUNCTION : WORK_PER_ERROR;
    }
  }
}

function unchecked(place: string, others: number): MimirError {
  return new MimirError({
    code: "MIMIR_TEMPLATES_UNCHECKED",
    place,
    reason: `The pod's templates are too large to check at admission, so this one${others > 0 ? ` and ${others} more were` : " was"} not.`,
    remedy: "Check them with `mimir lint`.",
  });
}
