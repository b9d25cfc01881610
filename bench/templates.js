// Shows that templates cost time and memory in proportion to their size, and that hostile ones are refused within
// the cap. Exits 1 if not. Run: node bench/templates.js [part of a case's name]
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { growing, hostile } from "./templates-cases.js";

const CAP_MEBIBYTES = 128;
// Ten times the size may cost this much more. A quadratic cost would be near 100.
const MOST_GROWTH = 15;
// The heap that a process needs to stay within the cap. Without a bound, V8 collects late.
const FLAGS = ["--max-old-space-size=72", "--max-semi-space-size=2"];

const folder = mkdtempSync(join(tmpdir(), "mimir-bench-"));
const worker = join(folder, "worker.cjs");
const chosen = ([name]) => name.includes(process.argv[2] ?? "");

function run(...args) {
  const { status, stdout } = spawnSync(process.execPath, [...FLAGS, worker, ...args], { env: {} });
  return status === 0 ? JSON.parse(stdout) : { outcome: "CRASHED", milliseconds: Number.NaN, mebibytes: Number.NaN };
}

function median(...args) {
  return [run(...args), run(...args), run(...args)].sort((a, b) => a.milliseconds - b.milliseconds)[1];
}

function row(holds, ...cells) {
  if (!holds) process.exitCode = 1;
  console.log(`| ${cells.join(" | ")} |${holds ? "" : " FAILS"}`);
}

const cost = ({ milliseconds, mebibytes }) => `${milliseconds.toFixed(0)} ms, ${mebibytes.toFixed(0)} MiB`;

try {
  const entry = fileURLToPath(new URL("templates-worker.js", import.meta.url));
  await build({ entryPoints: [entry], outfile: worker, bundle: true, platform: "node", format: "cjs", minify: true });
  console.log(
    `Node ${process.version} ${FLAGS.join(" ")}, ${cpus()[0]?.model}. Processor time, and peak resident memory.`,
  );
  console.log(`A usual template compiles ${Math.round(run())} times a second.\n`);

  console.log("| Work | Size | A tenth | Whole | Time grows |\n|---|---|---|---|---|");
  for (const [name, { size }] of Object.entries(growing).filter(chosen)) {
    const [tenth, whole] = [median(name, size / 10), median(name, size)];
    const growth = whole.milliseconds / tenth.milliseconds;
    const holds = whole.outcome === "rendered" && whole.mebibytes < CAP_MEBIBYTES && growth < MOST_GROWTH;
    row(
      holds,
      name,
      size,
      cost(tenth),
      whole.outcome === "rendered" ? cost(whole) : whole.outcome,
      `${growth.toFixed(1)}×`,
    );
  }

  console.log("\n| Hostile template | Limit met | Cost |\n|---|---|---|");
  for (const [name] of Object.entries(hostile).filter(chosen)) {
    const result = run(name);
    row(/^\d/.test(result.outcome) && result.mebibytes < CAP_MEBIBYTES, name, result.outcome, cost(result));
  }
} finally {
  rmSync(folder, { recursive: true });
}
