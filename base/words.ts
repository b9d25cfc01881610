/** "a", "a and b", "a, b and c"; a long list is cut so that one error stays readable. */
export function listOf(items: readonly string[], conjunction = "and", most = 20): string {
  const shown = items.length > most ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} ${conjunction} ${shown.at(-1)}`;
}

export const counted = (count: number, noun: string, plural = `${noun}s`): string =>
  `${count} ${count === 1 ? noun : plural}`;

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
    const distance = editDistance(typed, candidate.slice(0, 128).toLowerCase(), least);
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

/** Gives `enough` as soon as the distance is sure to be that or more. */
function editDistance(a: string, b: string, enough: number): number {
  if (Math.abs(a.length - b.length) >= enough) return enough;
  const costs: number[] = [];
  for (let column = 0; column <= b.length; column++) costs.push(column);
  for (let row = 1; row <= a.length; row++) {
    let diagonal = row - 1;
    let lowest = row;
    costs[0] = row;
    for (let column = 1; column <= b.length; column++) {
      const replace = diagonal + (a.charCodeAt(row - 1) === b.charCodeAt(column - 1) ? 0 : 1);
      diagonal = costs[column] as number;
      costs[column] = Math.min(replace, diagonal + 1, (costs[column - 1] as number) + 1);
      lowest = Math.min(lowest, costs[column] as number);
    }
    if (lowest >= enough) return enough;
  }
  return costs[b.length] as number;
}
