import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { benchStore } from "./parts/agents.js";
import { unpackImage } from "./parts/image.js";
import { rest } from "./parts/rest.js";
import { reviews } from "./parts/reviews.js";
import { start } from "./parts/start.js";
import { webhook, webhookStarter } from "./parts/webhook.js";

const options = { peer: { type: "string" }, "peer-dialect": { type: "string" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });

async function withStore(image, part) {
  const store = await benchStore(image);
  await part(image, store).finally(store.stop);
}

const run = (command, args, env) => execFileSync(command, args, { stdio: "inherit", env: { ...process.env, ...env } });
const inCluster = (script) => run("bash", ["test/cluster/run", "--shell", "node", script]);

const PARTS = {
  start: (image) => withStore(image, start),
  rest: (image) => withStore(image, rest),
  webhook: (image) => webhook(image, values),
  reviews: async (image) => reviews(await webhookStarter(image, "--vault-annotations")),
  pods: () => inCluster("dist/bench/pod-start.mjs"),
  probe: () => inCluster("dist/bench/probe-cost.mjs"),
  rendering: ({ root }) => {
    run("npm", ["run", "--silent", "build"]);
    run("npx", ["vitest", "run", "--config", "bench/rendering/vitest.config.js"], {
      NODE_BINARY: join(root, "usr/local/bin/node"),
    });
  },
  tenants: () => inCluster("bench/tenants.js"),
};

const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) {
  console.error(`There is no part ${unknown}. Choose from: ${Object.keys(PARTS).join(", ")}.`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), "mimir-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
const image = unpackImage(folder);
console.log(
  `${cpus().length} × ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)}. Medians, with the middle half of the runs.`,
);
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) await PARTS[name](image);
process.exit();
