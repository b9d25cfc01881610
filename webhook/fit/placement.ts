import { listOf, quoted } from "../../base/words.ts";
import type { Injection } from "../annotations/injection.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { Findings } from "../findings.ts";
import { isMeshContainer, meshOf } from "../pod/mesh.ts";
import { type Container, isInjected, type PodSpec } from "../pod/pod.ts";

export interface Placement {
  /** The pod's own init containers that run before the injected ones. */
  earlier: Container[];
  /** The pod's own containers that run after the injected ones. */
  later: Container[];
  /** The containers that mount the files. Only under vault-k8s's annotations can these include `earlier` ones. */
  targets: Container[];
  /** The targets whose commands and probes may be changed. A mesh's proxy is left out unless the pod names it. */
  apps: Container[];
}

// The name that `kubectl debug` gives to the container that it adds to a copy of a pod.
const DEBUG_CONTAINER = /^debugger-[a-z0-9]{5}$/;

/** The injected containers go first, so that init containers have secrets, but after a mesh's native sidecar. */
export function placementIn(
  spec: PodSpec,
  { containers: chosen, after, vaultLayout }: Injection,
  findings: Findings,
): Placement {
  const own = (spec.initContainers ?? []).filter((container) => !isInjected(container));
  const early = own.map(({ name }) => name);
  if (after !== undefined && !early.includes(after)) refuseUnknown("after", after, early, findings);
  const proxy = meshOf(spec)?.proxy;
  const index = early.findLastIndex((name) => name === after || name === proxy) + 1;
  const later = [...own.slice(index), ...spec.containers];
  if (chosen) checkChosen(chosen, { early: early.slice(0, index), able: later.map(({ name }) => name) }, findings);
  const named = vaultLayout?.readers ?? chosen;
  const wanted = named && new Set(named);
  const targets = vaultLayout
    ? [...own, ...spec.containers].filter(({ name }) => wanted?.has(name) && !DEBUG_CONTAINER.test(name))
    : later.filter(({ name }) => wanted?.has(name) ?? !DEBUG_CONTAINER.test(name));
  const apps = chosen ? targets : targets.filter(({ name }) => !isMeshContainer(name));
  return { earlier: own.slice(0, index), later, targets, apps };
}

function checkChosen(chosen: string[], { early, able }: { early: string[]; able: string[] }, findings: Findings): void {
  const place = `${PREFIX}containers`;
  if (chosen.length === 0) findings.refuseValue(place, "It is empty.", "Remove it to mean all.");
  const [isAble, isEarly] = [new Set(able), new Set(early)];
  for (const name of new Set(chosen)) {
    if (isAble.has(name)) continue;
    if (!isEarly.has(name)) {
      refuseUnknown("containers", name, able, findings);
      continue;
    }
    findings.refuse({
      code: "MIMIR_CONTAINER_ORDER",
      place,
      reason: `${name} runs before the secrets are fetched, which happens after ${early.at(-1)}.`,
      remedy: "Move it further down initContainers.",
    });
  }
}

function refuseUnknown(annotation: "after" | "containers", name: string, known: string[], findings: Findings): void {
  const closest = findings.nearest("problems", name, known);
  const choice =
    known.length > 0 && findings.lists("problems") ? `Choose from ${listOf(known)}.` : "Remove the annotation.";
  findings.refuse({
    code: "MIMIR_CONTAINER_UNKNOWN",
    place: PREFIX + annotation,
    reason: `The pod has no ${annotation === "after" ? "init container" : "container"} ${quoted(name)}.`,
    remedy: closest ? `Did you mean ${closest}?` : choice,
  });
}
