// Preloaded into the agent. Under FAULT_FOLDER it kills the process before change number KILL_AT, or reports a full
// volume, half-way through each write, while the file FULL_WHILE exists.
const fs = require("node:fs");

const { FAULT_FOLDER, KILL_AT, FULL_WHILE } = process.env;
const descriptors = new Set();
let changes = 0;

const isWatched = (args) =>
  descriptors.has(args[0]) || args.some((arg) => typeof arg === "string" && arg.startsWith(FAULT_FOLDER));

for (const name of [
  "mkdirSync",
  "openSync",
  "writeFileSync",
  "fchmodSync",
  "linkSync",
  "symlinkSync",
  "renameSync",
  "unlinkSync",
  "rmSync",
]) {
  const real = fs[name];
  fs[name] = (...args) => {
    const reads = name === "openSync" && !String(args[1]).includes("w");
    if (reads || !isWatched(args)) return real(...args);
    if (++changes === Number(KILL_AT)) process.kill(process.pid, "SIGKILL");
    if (name === "writeFileSync" && FULL_WHILE && fs.existsSync(FULL_WHILE)) {
      real(args[0], args[1].subarray(0, args[1].length / 2));
      throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
    }
    const result = real(...args);
    if (name === "openSync") descriptors.add(result);
    return result;
  };
}

const { closeSync } = fs;
fs.closeSync = (descriptor) => {
  descriptors.delete(descriptor);
  closeSync(descriptor);
};
