import { asMimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { admit, type Verdict } from "../admit.ts";
import { isObject, type Pod } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { type AdmissionRequest, createsPod } from "./review.ts";

/** Answers `POST /mutate`. An internal error refuses the pod, which is better than starting it without secrets. */
export async function mutate(request: AdmissionRequest, policy: Policy, log: Log): Promise<Verdict> {
  if (!createsPod(request) || !isObject(request.object)) return { outcome: "skipped", warnings: [] };
  const pod = request.object as unknown as Pod;
  const verdict = await admit(pod, policy).catch(
    (error: unknown): Verdict => ({ outcome: "refused", warnings: [], problems: [asMimirError(error, "pod").fault] }),
  );
  // Log only names and codes, since a pod's spec and annotations may hold passwords.
  const name = pod.metadata?.name || pod.metadata?.generateName;
  const fields = { uid: request.uid, namespace: request.namespace, pod: name };
  if (verdict.outcome === "refused") {
    const problems = verdict.problems.slice(0, 20).map(({ code, place }) => `${code} ${place}`);
    log.warn({ ...fields, problems }, "pod refused");
  } else {
    log[verdict.outcome === "injected" ? "info" : "debug"](fields, `pod ${verdict.outcome}`);
  }
  return verdict;
}
