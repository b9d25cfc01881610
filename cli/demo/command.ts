import { Command } from "commander";

export function demoCommand(): Command {
  return new Command("demo")
    .description("Show the whole job on this machine, with a real store and no cluster")
    .action(async () => (await import("./demo.ts")).runDemo());
}
