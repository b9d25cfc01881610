import { type Failure, failure } from "./failure.ts";

const MIB = 1024 * 1024;

/** Far above real use, and low enough that a template at any of them fits in 128 MiB. */
export const LIMITS = {
  templateBytes: { most: 2 * MIB, of: "bytes of template" },
  operands: { most: 250_000, of: "values, keys and function names" },
  nesting: { most: 200, of: "levels of nesting" },
  calls: { most: 1000, of: "templates calling one another" },
  steps: { most: 5_000_000, of: "steps" },
  seconds: { most: 5, of: "seconds of processor time" },
  requests: { most: 20_000, of: "different requests to the store" },
  outputBytes: { most: 16 * MIB, of: "bytes of output" },
  stringBytes: { most: 8 * MIB, of: "bytes in one string" },
  items: { most: 250_000, of: "items in one list or map" },
  heldBytes: { most: 24 * MIB, of: "bytes held in variables" },
  documentBytes: { most: MIB, of: "bytes of JSON to parse" },
  documentItems: { most: 100_000, of: "items of JSON to parse" },
  yamlBytes: { most: MIB / 8, of: "bytes of YAML to parse" },
  patternSize: { most: 50_000, of: "parts in a regular expression" },
  timeZones: { most: 100, of: "different time zones" },
  handlebarsTokens: { most: 100_000, of: "Handlebars tokens" },
  handlebarsComments: { most: 1000, of: "Handlebars comments with dashes" },
  delimiterLength: { most: 100, of: "characters in a delimiter" },
  handlebarsBlanks: { most: 500, of: "white space characters in a row in Handlebars" },
} as const;

export type Limit = keyof typeof LIMITS;

let overruns = 0;

export function overLimit(limit: Limit): Failure {
  overruns++;
  const { most, of } = LIMITS[limit];
  return failure(
    "MIMIR_TEMPLATE_LIMIT",
    `The template goes over the limit of ${String(most).replace(/\B(?=(\d{3})+$)/g, ",")} ${of}.`,
    "Look for a loop or recursion that does not end, or split the template.",
  );
}

export function checkLimit(limit: Limit, amount: number): void {
  if (amount > LIMITS[limit].most) throw overLimit(limit);
}

/** Runs synchronous `work` under lower limits. Undefined if it met one, even if it held that error back. */
export function withLimits<Result>(
  lower: Partial<Record<Limit, number>>,
  work: () => Result,
): { result: Result } | undefined {
  const table: Record<Limit, { most: number; of: string }> = LIMITS;
  const [usual, before] = [{ ...table }, overruns];
  for (const [limit, most] of Object.entries(lower) as [Limit, number][]) table[limit] = { ...usual[limit], most };
  try {
    const result = work();
    return overruns === before ? { result } : undefined;
  } catch (error) {
    if (overruns === before) throw error;
    return undefined;
  } finally {
    Object.assign(table, usual);
  }
}
