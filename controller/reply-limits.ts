import { systemCode } from "../base/errors.ts";
import { Semaphore } from "../base/semaphore.ts";
import type { Transport, TransportOptions } from "../sources/http/transport.ts";
import { SourceError } from "../sources/source-error.ts";
import { valuesIn } from "./namespace-quota.ts";
import { RAISE_LIMIT, scaled } from "./render/budget.ts";

/** Lower than an agent's, since many replies are under way at once. No more than this fits in a volume. */
const MOST_REPLY_MIB = scaled(4);
const MOST_VALUES = 100_000;
const RETRY_AFTER = 5 * 60_000;

function tooLarge(place: string, size: string, remedy: string): SourceError {
  const reason = `A reply has over ${size}, the most that the operator or the CSI provider takes.`;
  const fault = { code: "MIMIR_LIMIT", place, reason, remedy } as const;
  return new SourceError("rejected", fault, { retryAfter: RETRY_AFTER });
}

/** Two large replies of each store are read at a time. Dozens would fill the memory, and be parsed in one long stall. */
export function replyOptions(): TransportOptions {
  const stores = new Map<string, Semaphore>();
  return {
    mostReplyBytes: MOST_REPLY_MIB * 2 ** 20,
    paceLargeReply({ origin }, readRest) {
      const slots = stores.get(origin) ?? new Semaphore(2);
      stores.set(origin, slots);
      return slots.run(readRest);
    },
  };
}

/** Refuses a large reply before it is parsed. `transport` must have `replyOptions`. */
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
