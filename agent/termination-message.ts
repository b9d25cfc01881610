import { writeFileSync } from "node:fs";

// The kubelet keeps the last 4,096 bytes, and the first line matters most.
const TERMINATION_BYTES = 4000;

/** Leaves `text` where the kubelet copies it into the pod's status, once the container has ended. */
export function writeTerminationMessage(path: string, text: string): void {
  const cut = Buffer.from(text).subarray(0, TERMINATION_BYTES).toString();
  try {
    // Under /dev the file is written only if the kubelet has made it, so that nothing is created there outside a pod.
    writeFileSync(path, cut === text ? `${text}\n` : `${cut}\n(The log has the rest.)\n`, {
      flag: path.startsWith("/dev/") ? "r+" : "w",
    });
  } catch {
    // The log says the same.
  }
}
