import type { Pod } from "../pod/pod.ts";
import { annotationsOf } from "../pod/workloads.ts";
import { optInOf, variantOf } from "../vault/variants.ts";
import { PREFIX } from "./schema.ts";

/** Which annotations govern the pod: Mimir's or vault-k8s's. Mimir's `inject`, on or off, wins over `agent-inject`. */
export function dialectOf(pod: Pod): "mimir" | "vault" | undefined {
  const all = annotationsOf(pod);
  if (`${PREFIX}inject` in all) return "mimir";
  if (optInOf(all)) return "vault";
  const keys = Object.keys(all);
  if (keys.some((key) => key.startsWith(PREFIX))) return "mimir";
  return keys.some(variantOf) ? "vault" : undefined;
}
