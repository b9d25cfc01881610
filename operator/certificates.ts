import type { Keeper } from "../agent/secrets/keeper.ts";
import { looksLikeIssue } from "../agent/store/request.ts";
import type { SecretStore } from "../agent/store/secret-store.ts";
import { failedWith, StoreError } from "../agent/store/store-error.ts";

/** A PKI role demands a common name unless it has require_cn=false. Where the resource gives none, this is offered. */
export function withCommonName(store: SecretStore, commonName: string): SecretStore {
  return {
    ...store,
    async fetch(request, call) {
      try {
        return await store.fetch(request, call);
      } catch (error) {
        const nameless = looksLikeIssue(request.path) && !request.args.some(([name]) => name === "common_name");
        if (!nameless || !failedWith(error, "rejected") || error.status !== 400) throw error;
        const remedy = `It refuses ${commonName} too. Set spec.parameters.common_name to a name that the role allows.`;
        return store.fetch({ ...request, args: [...request.args, ["common_name", commonName]] }, call).catch((next) => {
          throw failedWith(next, "rejected") ? new StoreError("rejected", { ...error.fault, remedy }, error) : next;
        });
      }
    },
  };
}

/** Has each certificate that is older than `age` issued again. Gives the time at which the next one will be. */
export function reissueOlderThan(age: number, keeper: Keeper): number {
  const due = new Map<string, number>();
  for (const [key, { version }] of keeper.holdings) {
    const isCertificate =
      version?.credential && version.answer.status === "found" && version.answer.values.has("certificate");
    // A version's revision is the time of its issue.
    if (isCertificate) due.set(key, version.revision + age);
  }
  const now = Date.now();
  if ([...due.values()].some((time) => time <= now)) {
    keeper.retain({ has: (key) => (due.get(key) ?? Infinity) > now });
    keeper.onProgress();
  }
  return Math.min(...[...due.values()].filter((time) => time > now));
}
