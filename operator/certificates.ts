import type { SecretCache } from "../engine/cache/secret-cache.ts";
import { looksLikeIssue } from "../sources/request.ts";
import { failedWith, SourceError } from "../sources/source-error.ts";
import type { SecretStore } from "../sources/vault/secret-reader.ts";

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
          throw failedWith(next, "rejected") ? new SourceError("rejected", { ...error.fault, remedy }, error) : next;
        });
      }
    },
  };
}

/** Has each certificate that is older than `age` issued again. Gives the time at which the next one will be. */
export function reissueOlderThan(age: number, cache: SecretCache): number {
  const due = new Map<string, number>();
  for (const [key, { version }] of cache.holdings) {
    const isCertificate =
      version?.credential && version.answer.status === "found" && version.answer.values.has("certificate");
    // A version's revision is the time of its issue.
    if (isCertificate) due.set(key, version.revision + age);
  }
  const now = Date.now();
  if ([...due.values()].some((time) => time <= now)) {
    cache.retain({ has: (key) => (due.get(key) ?? Infinity) > now });
    cache.onProgress();
  }
  return Math.min(...[...due.values()].filter((time) => time > now));
}
