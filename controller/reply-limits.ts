import { systemCode } from "../base/errors.ts";
import type { Transport } from "../sources/http/transport.ts";
import { SourceError } from "../sources/source-error.ts";
import { valuesIn } from "./namespace-quota.ts";
import { RAISE_LIMIT, scaled } from "./render/budget.ts";

/** Lower than an agent's, since many replies are under way at once. No more than this fits in a volume. */
export const MOST_REPLY_MIB = scaled(4);
const MOST_VALUES = 100_000;
const RETRY_AFTER = 5 * 60_000;

function tooLarge(place: string, size: string, remedy: string): SourceError {
  const reason = `A reply has over ${size}, the most that the operator or the CSI provider takes.`;
  const fault = { code: "MIMIR_LIMIT", place, reason, remedy } as const;
  return new SourceError("rejected", fault, { retryAfter: RETRY_AFTER });
}

/** Refuses a large reply before it is parsed. `transport` must stop reading at MOST_REPLY_MIB. */
export function withReplyLimits(transport: Transport): Transport {
  return {
    abandon: (url) => transport.abandon(url),
    close: () => transport.close(),
    async send(request) {
      const { origin } = request.url;
      const reply = await transport.send(request).catch((error: unknown) => {
        const remedy = `Make the secret smaller, ${RAISE_LIMIT}or split it.`;
        throw systemCode(error) === "EREPLYSIZE" ? tooLarge(origin, `${MOST_REPLY_MIB} MiB`, remedy) : error;
      });
      if (valuesIn(reply.body) > MOST_VALUES) throw tooLarge(origin, `${MOST_VALUES} values`, "Split the secret.");
      return reply;
    },
  };
}
