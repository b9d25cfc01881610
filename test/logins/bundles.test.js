import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";
import { addSecret, loginPod } from "./pods.js";
import { cloudPod } from "./stand-ins.js";

const store = useStore();

beforeAll(() => addSecret(store));

const LIST_AT_EXIT = 'process.on("exit", () => require("node:fs").writeSync(2, Object.keys(require.cache).join(" ")));';

const listing = () => ({ NODE_OPTIONS: `--require ${join(scratch({ "list.cjs": LIST_AT_EXIT }), "list.cjs")}` });

const loadedBy = async (pod) => (await pod.init()).match(/(?<=dist\/)(source-vault|logins|identity-\w+)(?=\.cjs)/g);

test("a pod loads the code of its own login and of no other", async () => {
  const kubernetes = await loginPod(store, "kubernetes", { settings: () => ({ role: "default" }), env: listing });
  const keys = { AWS_ACCESS_KEY_ID: "AKIA", AWS_SECRET_ACCESS_KEY: "hush" };
  const aws = await cloudPod(store, "aws", { env: () => ({ ...listing(), ...keys }) });
  expect([await loadedBy(kubernetes), await loadedBy(aws)]).toEqual([
    ["source-vault"],
    ["source-vault", "logins", "identity-aws"],
  ]);
});
