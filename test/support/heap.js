import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** The bytes of this process's heap that a full collection leaves. */
export function liveHeap() {
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  return process.memoryUsage().heapUsed;
}
