import { asMimirError, type Fault } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { admit } from "./admit.ts";
import { dialectOf } from "./annotations/dialect.ts";
import { warnOfNearMisses } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { lacksAgent } from "./audit.ts";
import { Findings, problemCount } from "./findings.ts";
import { type AdmissionRequest, createsPod, findingsFor, MOST_LISTED, whyUnread } from "./http/review.ts";
import { isObject, type Pod } from "./pod/pod.ts";
import { annotationsOf, type Workload, workloadOf } from "./pod/workloads.ts";
import type { Policy } from "./policy.ts";
import { optInOf, variantOf } from "./vault/variants.ts";

/** Pods with this label set to "true" never reach `/mutate`. */
const EXEMPT_LABEL = `${PREFIX}exempt`;

export interface Validation {
  policy: Policy;
  /** The namespaces whose pods never reach `/mutate`. */
  exemptNamespaces: readonly string[];
  log: Log;
}

/**
 * Answers `POST /validate`, with warnings only: it blocks nothing, even on an internal error. When a workload's pods
 * are refused only its controller sees the error, so this tells whoever applies the workload.
 */
export async function validate(request: AdmissionRequest, validation: Validation): Promise<Findings> {
  const findings = new Findings(MOST_LISTED);
  try {
    await check(request, validation, findings);
  } catch (error) {
    const { fault, message } = asMimirError(error, "workload");
    validation.log.error({ uid: request.uid, code: fault.code }, message);
    findings.warn(fault);
  }
  return findings;
}

async function check(request: AdmissionRequest, validation: Validation, findings: Findings): Promise<void> {
  const unread = whyUnread(request);
  if (unread) return findings.warn(unread);
  if (!isObject(request.object) || request.subResource) return;
  if (createsPod(request)) return checkPod(request.object as unknown as Pod, request, validation, findings);
  const workload = workloadOf(request.kind?.kind ?? "", request.object);
  if (!workload) return;
  for (const fault of misplacedAnnotations(workload, validation.policy)) findings.warn(fault);
  await checkTemplate(workload, request, validation, findings);
}

/** Validation sees the pod after every mutation, so this is about pods that `/mutate` never saw. */
function checkPod(pod: Pod, request: AdmissionRequest, validation: Validation, findings: Findings): void {
  if (!lacksAgent(pod, validation.policy.vaultAnnotations)) {
    warnOfNearMisses(annotationsOf(pod), findings);
    return;
  }
  const unexplained: Fault = {
    code: "MIMIR_NOT_INJECTED",
    place: (dialectOf(pod) === "vault" && optInOf(annotationsOf(pod))?.key) || `${PREFIX}inject`,
    reason: "The pod opted in and has no agent, so it gets no secrets.",
    remedy: "Check the selectors of Mimir's MutatingWebhookConfiguration.",
  };
  findings.warn(exemption(pod, request.namespace, validation.exemptNamespaces) ?? unexplained);
}

async function checkTemplate(
  workload: Workload,
  request: AdmissionRequest,
  given: Validation,
  findings: Findings,
): Promise<void> {
  const ofPods = findingsFor(request);
  const verdict = await admit(workload.template, given.policy, ofPods);
  const exempt =
    verdict.outcome !== "skipped" && exemption(workload.template, request.namespace, given.exemptNamespaces);
  if (exempt) return findings.warn(exempt);
  if (verdict.outcome === "refused") {
    const count = problemCount(verdict.problems, ofPods.unlisted);
    findings.warn({
      code: "MIMIR_PODS_REFUSED",
      place: workload.templatePath,
      reason: `This ${request.kind?.kind}'s pods will be refused.`,
      remedy: `Fix the ${count === 1 ? "problem that follows" : `${count} problems that follow`}.`,
    });
    for (const problem of verdict.problems) findings.warn(problem);
    findings.unlisted.warnings += count - verdict.problems.length;
  }
  for (const warning of verdict.warnings) findings.warn(warning);
  findings.unlisted.warnings += ofPods.unlisted.warnings;
}

/** Finds annotations on a workload that belong on its pod template. A copy of one that is there too is harmless. */
export function misplacedAnnotations(
  { template, templatePath, outer }: Workload,
  policy?: Pick<Policy, "vaultAnnotations">,
): Fault[] {
  const inherited = annotationsOf(template);
  return outer.flatMap(({ path, annotations }) =>
    Object.keys(annotations)
      .filter((key) => key.startsWith(PREFIX) || (policy?.vaultAnnotations && variantOf(key)))
      .filter((key) => annotations[key] !== inherited[key])
      .map((key) => ({
        code: "MIMIR_ANNOTATION_MISPLACED",
        place: key,
        reason: `It is in ${path}.annotations, which pods do not get.`,
        remedy: `Move it to ${templatePath}.metadata.annotations.`,
      })),
  );
}

/** The warning for a pod that never reaches `/mutate`, because of its namespace or its label. */
export function exemption(pod: Pod, namespace = "", exemptNamespaces: readonly string[] = []): Fault | undefined {
  const fault = { code: "MIMIR_NOT_INJECTED", reason: "It is exempt from injection, so no secrets arrive." } as const;
  if (exemptNamespaces.includes(namespace)) {
    return { ...fault, place: `namespace ${namespace}`, remedy: "Use another namespace." };
  }
  const { labels } = (pod.metadata ?? {}) as { labels?: Record<string, unknown> };
  if (labels?.[EXEMPT_LABEL] !== "true") return undefined;
  return { ...fault, place: "pod", remedy: `Remove the label ${EXEMPT_LABEL}.` };
}
