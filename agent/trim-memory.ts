const FIRST_LOOK = 3000;
const INTERVAL = 20_000;
const GROWTH = 512 * 1024;

/**
 * Gives memory back while the agent rests; V8 would wait for allocations that never come. A collection costs about
 * 10 ms, so it is made only after growth, and only where the image has exposed the collector.
 */
export function keepMemoryTrimmed(): void {
  const collect = globalThis.gc as ((options: object) => void) | undefined;
  if (!collect) return;
  let trimmedTo = 0;
  const look = (): void => {
    if (process.memoryUsage.rss() < trimmedTo + GROWTH) return;
    collect({ type: "major", flavor: "last-resort" });
    trimmedTo = process.memoryUsage.rss();
  };
  setTimeout(look, FIRST_LOOK).unref();
  setInterval(look, INTERVAL).unref();
}
