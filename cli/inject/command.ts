import { Command } from "commander";
import type { Fault } from "../../base/errors.ts";
import type { Verdict } from "../../webhook/admit.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import type { Policy } from "../../webhook/policy.ts";
import { misplacedAnnotations } from "../../webhook/validate.ts";
import { outputOption } from "../flags/options.ts";
import { describeFinding, type Finding, podFinding } from "../manifests/findings.ts";
import type { Manifest } from "../manifests/manifest.ts";
import { type ManifestPod, objectsIn, podsIn } from "../manifests/objects.ts";
import {
  addOfflineFlags,
  admitOffline,
  filesFrom,
  NO_STORE,
  type OfflineFlags,
  offlinePolicy,
} from "../manifests/offline.ts";
import { readAllManifests } from "../manifests/read.ts";
import { annotationSurprises } from "../manifests/surprises.ts";
import { printExactly, printNote } from "../output.ts";
import { applyPatch, asJson, asYaml } from "./print.ts";

interface Flags extends OfflineFlags {
  output: "yaml" | "json";
}

const EXAMPLES = `
It needs no cluster and no store. To apply its output where no webhook runs, give --store-address and --agent-image.

Examples:
  mimir inject -f examples/webapp.yaml
  mimir inject examples -o json
  cat examples/webapp.yaml | mimir inject -f - --store-address https://bao.example.com:8200`;

export function injectCommand(): Command {
  const command = new Command("inject").description("Print manifests with injection applied");
  return addOfflineFlags(command, outputOption("yaml", "json")).addHelpText("after", EXAMPLES).action(inject);
}

async function inject(operands: string[], flags: Flags): Promise<void> {
  const policy = offlinePolicy(flags);
  const manifests = await readAllManifests(filesFrom(operands, flags));
  const changed = new Set<Manifest>();
  const stores = new Set<string>();
  let refused = false;
  for (const pod of podsIn(objectsIn(manifests))) {
    const verdict = await admitOffline(pod.workload.template, policy);
    for (const finding of findingsOf(pod, verdict, policy)) printNote(describeFinding(finding));
    refused ||= verdict.outcome === "refused";
    if (verdict.outcome !== "injected" || verdict.patch.length === 0) continue;
    applyPatch(pod.manifest, pod.podPath, verdict.patch);
    changed.add(pod.manifest);
    stores.add(verdict.injection.plan.store.address);
  }
  process.exitCode = Number(refused);
  if (refused) return;
  if (stores.has(NO_STORE)) printNote(`Note: ${NO_STORE} stands for the store. Name yours with --store-address.`);
  printExactly(flags.output === "json" ? asJson(manifests) : asYaml(manifests, changed));
}

const VAULT_LEFT_ALONE: Fault = {
  code: "MIMIR_NOT_INJECTED",
  place: "metadata.annotations",
  reason: "They are Vault's, so the pod is left as it is.",
  remedy: "Give --vault-annotations to inject it.",
};

function findingsOf(pod: ManifestPod, verdict: Verdict, policy: Policy): Finding[] {
  const passedOver = !policy.vaultAnnotations && dialectOf(pod.workload.template) === "vault";
  const warnings = [
    ...misplacedAnnotations(pod.workload, policy),
    ...verdict.warnings,
    ...(passedOver ? [VAULT_LEFT_ALONE] : []),
  ];
  return [
    ...(verdict.outcome === "refused" ? verdict.problems : []).map((fault) => podFinding(pod, "error", fault)),
    ...warnings.map((fault) => podFinding(pod, "warning", fault)),
    ...(verdict.outcome === "skipped" ? [] : annotationSurprises(pod)),
  ];
}
