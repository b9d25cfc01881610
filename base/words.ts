/** "a", "a and b", "a, b and c"; a long list is cut so that one error stays readable. */
export function listOf(items: readonly string[], conjunction = "and", most = 20): string {
  const shown = items.length > most ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} ${conjunction} ${shown.at(-1)}`;
}

/** Users' text inside a message: quoted, on one line, and of bounded length. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}

/** The candidate that `word` most likely misspells, if one is within `tolerance` edits. */
export function nearest(
  word: string,
  candidates: Iterable<string>,
  tolerance = Math.max(2, Math.floor(word.length / 3)),
): string | undefined {
  // No name of ours is this long, and the comparison is quadratic.
  const typed = word.slice(0, 128).toLowerCase();
  let best: string | undefined;
  let least = tolerance + 1;
  for (const candidate of candidates) {
    const distance = editDistance(typed, candidate.slice(0, 128).toLowerCase());
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 1; row <= a.length; row++) {
    const costs = [row];
    for (let column = 1; column <= b.length; column++) {
      const replace = (above[column - 1] as number) + (a[row - 1] === b[column - 1] ? 0 : 1);
      costs.push(Math.min(replace, (above[column] as number) + 1, (costs[column - 1] as number) + 1));
    }
    above = costs;
  }
  return above[b.length] as number;
}
