import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SharedPublisher } from "../../agent/publishers/shared-publisher.ts";
import { PodVolumes } from "../../agent/renderers/pod-volumes.ts";
import { scratch } from "../support/scratch.js";

// Folders of this machine stand in for the mounts of a pod with vault-k8s's annotations.
function volumes() {
  const [secrets, copied, state] = [scratch(), scratch(), scratch({ "state.json": "the agent's" })];
  const plan = { mountPath: secrets, files: [], sharing: { folders: [], readable: [copied], writable: [copied] } };
  const publisher = new SharedPublisher(plan, [secrets], scratch());
  const publish = (...paths) =>
    publisher.publish(new Map(paths.map((path) => [path, { bytes: Buffer.from("new"), mode: 0o644 }])));
  return { secrets, copied, state, publisher, publish };
}

const read = (...path) => readFileSync(join(...path), "utf8");

test.each(["secrets", "copied"])("a link that the app leaves in the %s volume leads no write out of it", (kind) => {
  const { [kind]: volume, state, publish } = volumes();
  symlinkSync(state, join(volume, "sub"));
  for (const name of ["state.json", "deeper/file"]) expect(() => publish(`${volume}/sub/${name}`)).toThrow(/link/);
  expect([readdirSync(state), read(state, "state.json")]).toEqual([["state.json"], "the agent's"]);
  expect(readdirSync(volume)).toEqual(["sub"]);
});

test("a link that the app leaves leads no removal out of the volume", () => {
  const { copied, state, publisher, publish } = volumes();
  publish(`${copied}/sub/state.json`);
  execFileSync("sh", ["-c", 'mv sub moved && ln -s "$0" sub', state], { cwd: copied });
  expect(() => publisher.withdraw([`${copied}/sub/state.json`])).toThrow(/link/);
  expect(read(state, "state.json")).toBe("the agent's");
});

test("a write follows a link to a folder of the same volume", () => {
  const { copied, publish } = volumes();
  mkdirSync(join(copied, "v2"));
  symlinkSync("v2", join(copied, "current"));
  publish(`${copied}/current/conf/pin`);
  expect([readdirSync(join(copied, "v2/conf")), read(copied, "v2/conf/pin")]).toEqual([["pin"], "new"]);
});

test("a write to a copied mount leaves all else in it, such as what another replica is writing", () => {
  const { copied, publisher, publish } = volumes();
  for (const name of ["..mimir_1", "..mimir_2"]) mkdirSync(join(copied, name));
  writeFileSync(join(copied, "..data_new"), "");
  symlinkSync("..mimir_2", join(copied, "..data"));
  const before = readdirSync(copied);
  publish(`${copied}/pin`);
  publisher.sweep();
  expect(readdirSync(copied)).toEqual([...before, "pin"]);
});

test("a publish that fails leaves no temporary file in a copied mount", () => {
  const { copied, publish } = volumes();
  writeFileSync(join(copied, "file"), "");
  expect(() => publish(`${copied}/pin`, `${copied}/file/below`)).toThrow(/MIMIR_FILE_WRITE/);
  expect(readdirSync(copied)).toEqual(["file"]);
});

const ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

function afterReading(...paths) {
  const [root, publisher] = [scratch(), {}];
  const sharing = { folders: ["/home/vault"], readable: [ACCOUNT, "/vault/custom"] };
  const options = { publisher, placeOf: (mount) => root + mount };
  const volumes = new PodVolumes({ mountPath: "/vault/secrets", files: [], sharing }, options);
  for (const path of paths) volumes.read(path, ["/vault/secrets", ...sharing.folders, ...sharing.readable]);
  return { volumes, publisher };
}

test.each([
  [[`${ACCOUNT}/namespace`], Infinity],
  [[`${ACCOUNT}/token`], 300],
  [["/vault/custom/key", `${ACCOUNT}/token`], 60],
  [["/vault/secrets/label", "/vault/custom/key"], 2],
])("templates that read %j wake the agent every %d s", (paths, seconds) => {
  expect(afterReading(...paths).volumes.pollEvery).toBe(seconds * 1000);
});

test("a file that a template turns out to write does not wake the agent", () => {
  const { volumes, publisher } = afterReading("/vault/secrets/written");
  publisher.current = new Map([["written", {}]]);
  expect(volumes.pollEvery).toBe(Infinity);
});
