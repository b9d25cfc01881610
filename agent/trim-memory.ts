const FIRST_CHECK = 3000;
const INTERVAL = 20_000;

// About a few minutes' garbage. Growth is counted in minor page faults, which can be read without /proc.
const GROWTH_PAGES = 384;

// The collector touches pages for this long after it returns. Those do not count as growth.
const SWEEP_TIME = 1000;

const pagesTouched = (): number => process.resourceUsage().minorPageFault;

/**
 * Gives memory back while the agent rests; V8 would wait for allocations that never come. A collection costs as
 * much as several refreshes, so it is made only after growth, and only where the image has exposed the collector.
 */
export function keepMemoryTrimmed(): void {
  const collect = globalThis.gc as ((options: object) => void) | undefined;
  if (!collect) return;
  let trimmedAt = 0;
  const trimIfGrown = (): void => {
    if (pagesTouched() < trimmedAt + GROWTH_PAGES) return;
    collect({ type: "major", flavor: "last-resort" });
    setTimeout(() => {
      trimmedAt = pagesTouched();
    }, SWEEP_TIME).unref();
  };
  setTimeout(trimIfGrown, FIRST_CHECK).unref();
  setInterval(trimIfGrown, INTERVAL).unref();
}
