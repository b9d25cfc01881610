const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * share)];

export const median = (values) => quantile(values, 0.5);

const rounded = (value) => (value >= 100 ? Math.round(value).toLocaleString("en") : value.toPrecision(3));

/** The median, and the middle half of the runs. */
export function summary(values, unit) {
  const spread = values.length > 1 ? ` (${rounded(quantile(values, 0.25))}–${rounded(quantile(values, 0.75))})` : "";
  return `${rounded(median(values))}${unit}${spread}`;
}

export function heading(title, ...columns) {
  console.log(`\n| ${[title, ...columns].join(" | ")} |\n|${" --- |".repeat(columns.length + 1)}`);
}

export const line = (...cells) => console.log(`| ${cells.join(" | ")} |`);

export const COMPARISON = ["Mimir", "Baseline", "Ratio", "Target"];

/** `target` is `{ most }` or `{ least }`, of the ratio of the medians. */
export function compared(work, [ours, theirs], unit, { most, least } = {}) {
  const ratio = median(ours) / median(theirs);
  const met = ratio <= (most ?? Infinity) && ratio >= (least ?? 0);
  const goal = most ? `at most ${most}` : `at least ${least}`;
  line(
    work,
    summary(ours, unit),
    summary(theirs, unit),
    ratio.toFixed(2),
    (most ?? least) ? `${goal}: ${met ? "met" : "MISSED"}` : "",
  );
}

/** Takes turns, so that a change in the machine's load falls on all alike. The first round only warms up. */
export async function interleaved(rounds, measures) {
  const results = measures.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, measure] of measures.entries()) {
      const value = await measure();
      if (round > 0) results[index].push(value);
    }
  }
  return results;
}
