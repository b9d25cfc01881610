// Loaded into the process under test. It logs each new record for the time that the main thread went without a turn of
// the event loop. That is processor time, which other work on the machine does not add to.
const { readFileSync } = require("node:fs");

const threadMilliseconds = () => readFileSync("/proc/thread-self/schedstat", "latin1").split(" ")[0] / 1e6;

let last;
let longest = 0;
setInterval(() => {
  const now = threadMilliseconds();
  if (now - last > longest) {
    longest = now - last;
    process.stdout.write(`stall ${Math.round(longest)}\n`);
  }
  last = now;
}, 10).unref();

// Sent once the process has started up, and between cases.
process.on("SIGURG", () => {
  longest = 0;
  last = threadMilliseconds();
  process.stdout.write("stall 0\n");
});
