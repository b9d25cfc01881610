import { lstatSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FolderPublisher } from "../../engine/files/folder-publisher.ts";
import { barsLinks, swapTo } from "../../engine/files/generations.ts";
import { filesIn, scratch } from "../support/scratch.js";

const fileSet = (files) =>
  new Map(Object.entries(files).map(([path, text]) => [path, { bytes: Buffer.from(text), mode: 0o444 }]));

test.each([
  ["a memory volume on a usual node", { mode: 0o1777, uid: 0 }, "1\n", true],
  ["one with an fsGroup", { mode: 0o3777, uid: 0 }, "1\n", true],
  ["a node that hides its setting", { mode: 0o1777, uid: 0 }, undefined, true],
  ["a node that has it off", { mode: 0o1777, uid: 0 }, "0\n", false],
  ["a folder that is not sticky", { mode: 0o777, uid: 0 }, "1\n", false],
  ["the agent's own folder", { mode: 0o1777, uid: 100 }, "1\n", false],
])("links are known to be barred, or not, in %s", (_, folder, setting, barred) => {
  expect(barsLinks(folder, 100, () => setting)).toBe(barred);
});

test("where links are barred, none is directly in the volume, through changes, removals and a restart", () => {
  const folder = scratch();
  const publisher = new FolderPublisher(folder, { hardLinks: true });
  publisher.publish(fileSet({ "secrets.env": "one", "db/user": "u", "old/deep/key": "k" }));
  const { ino } = statSync(join(folder, "db/user"));
  const files = { "secrets.env": "two", "db/user": "u", old: "now a file" };
  new FolderPublisher(folder, { hardLinks: true }).publish(fileSet(files));

  expect(filesIn(folder)).toEqual(files);
  expect(["secrets.env", "db", "old"].filter((name) => lstatSync(join(folder, name)).isSymbolicLink())).toEqual([]);
  expect(statSync(join(folder, "db/user")).ino).toBe(ino);
  expect(readFileSync(join(folder, "..data/secrets.env"), "utf8")).toBe("two");
});

test("an agent killed between the swap and the hard links makes them at its next start", () => {
  const folder = scratch();
  new FolderPublisher(folder, { hardLinks: true }).publish(fileSet({ key: "new" }));
  rmSync(join(folder, "key"));
  writeFileSync(join(folder, "key"), "old");
  expect(new FolderPublisher(folder, { hardLinks: true }).current.size).toBe(1);
  expect(filesIn(folder)).toEqual({ key: "new" });
});

test("where links are barred, files in folders still change with the swap alone", () => {
  const folder = scratch();
  const publisher = new FolderPublisher(folder, { hardLinks: true });
  const version = (text) => ({
    "database/creds/app/username": text,
    "database/creds/app/password": text,
    "tls/key": text,
  });
  for (const text of ["old", "new"]) publisher.publish(fileSet(version(text)));
  expect(filesIn(folder)).toEqual(version("new"));
  swapTo(folder, "..mimir_1");
  expect(filesIn(folder)).toEqual(version("old"));
});
