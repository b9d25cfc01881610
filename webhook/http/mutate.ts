import { asMimirError, type Fault } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { admit, type Verdict } from "../admit.ts";
import { PREFIX } from "../annotations/schema.ts";
import { Findings, problemCount } from "../findings.ts";
import { checkOptIn } from "../opt-in.ts";
import { isObject, type Pod } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { optInOf } from "../vault/variants.ts";
import { type AdmissionRequest, clipped, createsPod, type Decision, findingsFor, whyUnread } from "./review.ts";

const MOST_LOGGED = 20;

/** Answers `POST /mutate`. An internal error refuses the pod, which is better than starting it without secrets. */
export async function mutate(request: AdmissionRequest, policy: Policy, log: Log): Promise<Verdict & Decision> {
  const unread = whyUnread(request);
  if (!unread && !(createsPod(request) && isObject(request.object))) return { outcome: "skipped", warnings: [] };
  if (unread && optsOut(request, policy)) return { outcome: "skipped", warnings: [] };
  const pod = request.object as Pod | undefined;
  const findings = findingsFor(request);
  const verdict = unread
    ? refusedFor(unread)
    : await admit(pod as Pod, policy, findings).catch((error: unknown) => refusedFor(asMimirError(error, "pod").fault));
  // Log only names and codes, since a pod's spec and annotations may hold passwords.
  const name = pod?.metadata?.name || pod?.metadata?.generateName;
  const fields = {
    uid: request.uid,
    namespace: request.namespace,
    pod: typeof name === "string" ? short(name) : undefined,
  };
  if (verdict.outcome === "refused") {
    const problems = verdict.problems.slice(0, MOST_LOGGED).map(({ code, place }) => `${code} ${short(place)}`);
    log.warn({ ...fields, count: problemCount(verdict.problems, findings.unlisted), problems }, "pod refused");
  } else {
    log[verdict.outcome === "injected" ? "info" : "debug"](fields, `pod ${verdict.outcome}`);
  }
  return { ...verdict, unlisted: findings.unlisted };
}

/** A pod in which no opt-in was found may still have one, misspelt or too far into its review. */
function optsOut({ optIns = {} }: AdmissionRequest, policy: Policy): boolean {
  const pod: Pod = { metadata: { annotations: optIns }, spec: { containers: [] } };
  const found = `${PREFIX}inject` in optIns || (policy.vaultAnnotations && optInOf(optIns) !== undefined);
  return found && checkOptIn(pod, policy, new Findings()) === "skipped";
}

const refusedFor = (problem: Fault): Verdict => ({ outcome: "refused", warnings: [], problems: [problem] });

const short = (name: string): string => clipped(name, 253);
