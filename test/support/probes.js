// Stands in for the kubelet's prober: it runs the agent's own probes in BusyBox. The cluster tests use the real one.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { POD_LAYOUT } from "../../plan/pod-layout.ts";

/** The probe's output if it fails, and "" if it passes. `uptime` stands in for /proc/uptime, in seconds. */
export function runProbe({ exec }, stateFolder, uptime) {
  const [program, ...args] = exec.command.map((word) =>
    word.replaceAll(POD_LAYOUT.state, stateFolder).replace("</proc/uptime", `<<END\n${uptime.toFixed(2)} 0.00\nEND`),
  );
  const { status, stdout, stderr, error } = spawnSync(program, args, { encoding: "utf8" });
  if (error) throw error;
  if (stderr !== "" || status !== Number(stdout !== "")) throw new Error(`The probe exited with ${status}: ${stderr}`);
  return stdout;
}

/** What a LocalPod's `livenessProbe` or `readinessProbe` would say in `seconds`, if its agent wrote nothing more. */
export function probeIn({ local }, field, seconds = 0) {
  const uptime = Number.parseFloat(readFileSync("/proc/uptime", "utf8"));
  return runProbe(local.pod.spec.initContainers.at(-1)[field], local.volume("mimir-state"), uptime + seconds);
}
