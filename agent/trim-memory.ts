const FIRST_LOOK = 3000;
const INTERVAL = 20_000;

// Half a MiB. Pages touched for the first time stand for growth, and need no /proc to be counted.
const GROWTH_PAGES = 128;

const pagesTouched = (): number => process.resourceUsage().minorPageFault;

/**
 * Gives memory back while the agent rests; V8 would wait for allocations that never come. A collection costs about
 * 10 ms, so it is made only after growth, and only where the image has exposed the collector.
 */
export function keepMemoryTrimmed(): void {
  const collect = globalThis.gc as ((options: object) => void) | undefined;
  if (!collect) return;
  let trimmedAt = 0;
  const look = (): void => {
    if (pagesTouched() < trimmedAt + GROWTH_PAGES) return;
    collect({ type: "major", flavor: "last-resort" });
    trimmedAt = pagesTouched();
  };
  setTimeout(look, FIRST_LOOK).unref();
  setInterval(look, INTERVAL).unref();
}
