import { systemClock } from "../base/clock.ts";
import type { SecretCache } from "../engine/cache/secret-cache.ts";
import type { Source } from "../sources/source.ts";
import { failedWith, SourceError } from "../sources/source-error.ts";
import { hasCause, looksLikeIssue } from "../sources/vault/index.ts";

/** A PKI role demands a common name unless it has require_cn=false. If the resource gives none, `commonName` is tried. */
export function withCommonName(source: Source, commonName: string): Source {
  return {
    ...source,
    async read(request, timeout) {
      try {
        return await source.read(request, timeout);
      } catch (error) {
        const nameless = looksLikeIssue(request.path) && !request.args.some(([name]) => name === "common_name");
        if (!nameless || !hasCause(error, "noCommonName", "rejected") || error === source.login?.error) throw error;
        const remedy = `It refuses ${commonName} too. Set spec.parameters.common_name to a name that the role allows.`;
        return source
          .read({ ...request, args: [...request.args, ["common_name", commonName]] }, timeout)
          .catch((next) => {
            throw failedWith(next, "rejected") ? new SourceError("rejected", { ...error.fault, remedy }, error) : next;
          });
      }
    },
  };
}

/** Has each certificate that is older than `age` issued again. Gives the time at which the next one will be. */
export function reissueOlderThan(age: number, cache: SecretCache): number {
  const due = new Map<string, number>();
  for (const [key, { version }] of cache.entries) {
    const isCertificate =
      version?.credential && version.answer.status === "found" && version.answer.values.has("certificate");
    // A version's revision is the time of its issue.
    if (isCertificate) due.set(key, version.revision + age);
  }
  const now = systemClock.now();
  if ([...due.values()].some((time) => time <= now)) {
    cache.retain({ has: (key) => (due.get(key) ?? Infinity) > now });
    cache.notify();
  }
  return Math.min(...[...due.values()].filter((time) => time > now));
}
