// Loaded with --require. A stand-in for setting the machine's clock, which no test may do: this process's wall clock
// is off by the milliseconds in the file CLOCK_STEP_FILE. Its monotonic clock is left alone, as in a real step.
const { readFileSync } = require("node:fs");

const realNow = Date.now;
Date.now = () => realNow() + Number(readFileSync(process.env.CLOCK_STEP_FILE, "utf8"));
