#!/usr/bin/env node
// The agent runs in every pod, so it is reached without loading the other commands.
const [command, ...rest] = process.argv.slice(2);
const run: Promise<number> =
  command === "agent"
    ? import("../agent/main.ts").then(({ main }) => main(rest))
    : import("../cli/main.ts").then(({ main }) => main(process.argv.slice(2)));

void run.then((exitCode) => {
  process.exitCode ||= exitCode;
});
