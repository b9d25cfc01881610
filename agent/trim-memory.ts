const FIRST_LOOK = 3000;
const INTERVAL = 20_000;

// A few minutes' garbage. Pages touched for the first time stand for growth, and need no /proc to be counted.
const GROWTH_PAGES = 384;

// The collector goes on sweeping for a moment, which is no growth.
const SWEEPING = 1000;

const pagesTouched = (): number => process.resourceUsage().minorPageFault;

/**
 * Gives memory back while the agent rests; V8 would wait for allocations that never come. A collection costs as
 * much as several refreshes, so it is made only after growth, and only where the image has exposed the collector.
 */
export function keepMemoryTrimmed(): void {
  const collect = globalThis.gc as ((options: object) => void) | undefined;
  if (!collect) return;
  let trimmedAt = 0;
  const look = (): void => {
    if (pagesTouched() < trimmedAt + GROWTH_PAGES) return;
    collect({ type: "major", flavor: "last-resort" });
    setTimeout(() => {
      trimmedAt = pagesTouched();
    }, SWEEPING).unref();
  };
  setTimeout(look, FIRST_LOOK).unref();
  setInterval(look, INTERVAL).unref();
}
