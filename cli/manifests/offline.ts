import type { Command, Option } from "commander";
import { asMimirError, type Fault } from "../../base/errors.ts";
import { parseStoreAddress } from "../../base/store-values.ts";
import { admit, type Verdict } from "../../webhook/admit.ts";
import { parseKubernetesVersion } from "../../webhook/cluster-versions.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { DEFAULT_POLICY, type Policy } from "../../webhook/policy.ts";
import { exemption } from "../../webhook/validate.ts";
import { flag, UsageError } from "../flags/options.ts";
import { addPolicyFlags, type PolicyFlags, policyFrom } from "../flags/policy-flags.ts";

/** The store's address when the user gives none. The `.invalid` domain is reserved, and never resolves. */
export const NO_STORE = "https://store.invalid";

export interface OfflineFlags extends PolicyFlags {
  filename?: string[];
  kubernetesVersion: number;
}

/** Adds the manifests, the command's `own` options, and the webhook's flags, which are all optional here. */
export function addOfflineFlags(command: Command, ...own: Option[]): Command {
  const { agentImage, kubernetesMinor } = DEFAULT_POLICY;
  const version = flag("--kubernetes-version <version>", "the cluster's version", parseKubernetesVersion);
  command.argument("[manifest...]", "the same as -f");
  command.option("-f, --filename <manifest...>", "YAML or JSON files, or folders of them; - for standard input");
  for (const option of own) command.addOption(option);
  command.optionsGroup("The webhook's settings:").addOption(version.default(kubernetesMinor, `1.${kubernetesMinor}`));
  return addPolicyFlags(command, { storeAddress: NO_STORE, agentImage });
}

export function filesFrom(operands: string[], { filename = [] }: OfflineFlags): string[] {
  if (filename.length + operands.length === 0) throw noManifest();
  return [...filename, ...operands];
}

export function noManifest(): UsageError {
  const remedy = "Give -f with a file or a folder, or -f - for standard input.";
  return new UsageError({ code: "MIMIR_USAGE", place: "--filename", reason: "No manifest is named.", remedy });
}

export const offlinePolicy = (flags: OfflineFlags): Policy => policyFrom(flags, flags.kubernetesVersion);

/** Turns an error into a refusal, so that one pod with a field of the wrong type does not hide the others' problems. */
function refusalFor(error: unknown): Verdict {
  const misshapen: Fault = {
    code: "MIMIR_POD_INVALID",
    place: "spec",
    reason: "A field has a type that Kubernetes does not allow there.",
    remedy: "Run `kubectl apply --dry-run=server` on the manifest to find it.",
  };
  return {
    outcome: "refused",
    warnings: [],
    problems: [error instanceof TypeError ? misshapen : asMimirError(error, "pod").fault],
  };
}

/** What the webhook would decide. With no store flags the allow list is unknown, so any store is accepted. */
export async function admitOffline(pod: Pod, policy: Policy): Promise<Verdict> {
  const verdict = await admit(pod, policy).catch(refusalFor);
  if (verdict.outcome === "skipped") return verdict;
  const exempt = exemption(pod);
  if (exempt) return { outcome: "skipped", warnings: [exempt] };
  if (verdict.outcome === "injected" || policy.storeAddress !== NO_STORE || policy.allowedStores.length > 0) {
    return verdict;
  }
  const { place = "" } = verdict.problems.find(({ code }) => code === "MIMIR_STORE_NOT_ALLOWED") ?? {};
  const address = annotationsOf(pod)[place];
  if (typeof address !== "string" || !URL.canParse(address.trim())) return verdict;
  return admit(pod, { ...policy, storeAddress: parseStoreAddress(address, place) });
}
