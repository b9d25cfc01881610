import { type ErrorCode, MimirError } from "../../base/errors.ts";

export const MIB = 1024 * 1024;

const SPLIT = "or split it into several.";

/**
 * Budgets of bytes are for a memory limit of 1 GiB, and grow with a higher one, up to fourfold. The chart tells the CSI
 * provider its limit. The operator has no use for more, since a Secret holds 1 MiB.
 */
const SCALE = Math.min(4, Math.max(1, Number(process.env.MIMIR_MEMORY_LIMIT) / (1024 * MIB) || 1));

export const scaled = (amount: number): number => Math.floor(amount * SCALE);

export const RAISE_LIMIT = SCALE < 4 ? "have csi.resources.limits.memory raised if it is a volume, " : "";

/** What one render of a MimirSecret or a volume may use, over all of its templates and all of its passes. */
export const BUDGET = {
  seconds: { most: 10, of: "seconds of processor time", remedy: `Look for a long loop, ${SPLIT}` },
  // One template at its own limits fits in this.
  heapMib: { most: scaled(72), of: "MiB of memory", remedy: `Make its templates or its YAML smaller, ${SPLIT}` },
  // What a Secret holds, and what the CSI driver takes by default.
  secretBytes: { most: MIB, of: "bytes of output", remedy: `Make its values smaller, ${SPLIT}` },
  volumeBytes: {
    most: scaled(4 * MIB),
    of: "bytes of output",
    remedy: `Make its files smaller, ${RAISE_LIMIT}${SPLIT}`,
  },
  keys: { most: 2000, of: "keys or files", remedy: `Remove some, ${SPLIT}` },
  definitionBytes: {
    most: 2 * MIB,
    of: "bytes of templates and arguments, with YAML aliases written out",
    remedy: `Shorten them, ${SPLIT}`,
  },
  requests: { most: 1000, of: "different requests to the store", remedy: `Read fewer paths, ${SPLIT}` },
  requestBytes: { most: MIB, of: "bytes of requests to the store", remedy: `Send less, ${SPLIT}` },
  replyBytes: {
    most: scaled(8 * MIB),
    of: "bytes of replies from the store",
    remedy: `Read fewer or smaller secrets, ${RAISE_LIMIT}${SPLIT}`,
  },
  passes: {
    most: 250,
    of: "rounds of requests that each wait for the one before",
    remedy: "Look for a chain of paths, each computed from the last reply, that does not end.",
  },
} as const;

export type Allowance = keyof typeof BUDGET;

export function overBudget(allowance: Allowance, place: string): MimirError {
  const { most, of, remedy } = BUDGET[allowance];
  const reason = `It goes over its budget of ${String(most).replace(/\B(?=(\d{3})+$)/g, ",")} ${of}.`;
  return new MimirError({ code: "MIMIR_OVER_BUDGET", place, reason, remedy });
}

export function checkBudget(allowance: Allowance, amount: number, place: string): void {
  if (amount > BUDGET[allowance].most) throw overBudget(allowance, place);
}

/** Whether the error took a whole budget to find, so that trying again soon would waste another. */
export const isOverrun = ({ code }: { code: ErrorCode }): boolean =>
  code === "MIMIR_OVER_BUDGET" || code === "MIMIR_TEMPLATE_LIMIT";

/** How long a resource rests after failing so, unless its definition or one of its secrets changes. */
export const pauseAfter = ({ code, pause }: { code: ErrorCode; pause?: number }): number =>
  pause ?? (code === "MIMIR_RENDER_INTERRUPTED" ? 60_000 : 15 * 60_000);
