#!/usr/bin/env node
import { requireWithCache } from "./code-cache.ts";

type Agent = typeof import("../agent/main.ts");

async function loadAgent({ MIMIR_CODE_CACHE: cache, MIMIR_SAVE_CODE_CACHE: save }: NodeJS.ProcessEnv): Promise<Agent> {
  if (!cache) return import("../agent/main.ts");
  return requireWithCache(cache, { save: save !== undefined })<Agent>("./agent.cjs");
}

async function start([command, ...rest]: string[]): Promise<void> {
  // The agent runs in every pod, so it is reached without loading the other commands.
  const exitCode = await (command === "agent"
    ? (await loadAgent(process.env)).main(rest)
    : (await import("../cli/main.ts")).main(process.argv.slice(2)));
  process.exitCode ||= exitCode;
}

void start(process.argv.slice(2));
