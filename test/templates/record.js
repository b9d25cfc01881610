// Records what the pinned OpenBao's agent renders from each template of two fixtures, in place: functions.json,
// which Mimir must match, and differences.json, where it must not. To add a case, add its group and template, and run:
//
//   npx esbuild test/templates/record.js --bundle --platform=node --format=esm --log-level=error | node --input-type=module
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { startDevStore } from "../../cli/openbao/server.ts";

const FILES = ["functions", "differences"].map((name) => `test/templates/fixtures/${name}.json`);
const { secrets, env } = JSON.parse(readFileSync("test/templates/fixtures/store.json", "utf8"));
const bao = await pinnedOpenBao();
const store = await startDevStore(bao, { tls: false });
const home = mkdtempSync(join(tmpdir(), "mimir-record-"));

function record(template) {
  const [source, destination, token, config] = ["source", "destination", "token", "agent.json"].map((name) =>
    join(home, name),
  );
  rmSync(destination, { force: true });
  writeFileSync(source, template);
  writeFileSync(token, store.rootToken);
  const settings = {
    exit_after_auth: true,
    vault: { address: store.address, retry: { num_retries: -1 } },
    auto_auth: { method: [{ type: "token_file", config: { token_file_path: token } }] },
    template_config: { exit_on_retry_failure: true },
    template: [{ source, destination }],
  };
  writeFileSync(config, JSON.stringify(settings));
  const { error, stderr } = spawnSync(bao, ["agent", `-config=${config}`], {
    env: { HOME: home, ...env },
    timeout: 30_000,
  });
  if (error) throw error;
  if (!existsSync(destination)) {
    if (/(?:execute|parse): template/.test(stderr)) return { error: true };
    throw new Error(`The agent failed, and not over the template:\n${stderr}`);
  }
  const bytes = readFileSync(destination);
  return Buffer.from(bytes.toString()).equals(bytes)
    ? { output: bytes.toString() }
    : { outputBase64: bytes.toString("base64") };
}

try {
  await store.call("POST", "sys/mounts/api", { type: "kv" });
  for (const [path, data] of Object.entries(secrets)) {
    await store.call("POST", path.replace(/^secret\//, "secret/data/"), path.startsWith("secret/") ? { data } : data);
  }
  for (const file of FILES) {
    const cases = JSON.parse(readFileSync(file, "utf8"));
    const lines = cases.map(({ group, template }) => JSON.stringify({ group, template, ...record(template) }));
    writeFileSync(file, `[\n${lines.join(",\n")}\n]\n`);
  }
} finally {
  await store.stop();
  rmSync(home, { recursive: true });
}
