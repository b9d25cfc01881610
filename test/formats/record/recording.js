import { execFileSync } from "node:child_process";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { beforeAll, expect } from "vitest";
import { ROOT } from "../../support/scratch.js";
import { useStore } from "../../support/store.js";
import { writeSample } from "../support/samples.js";
import { isUpkeep, serveAsStore } from "../support/store-stand-in.js";

const { RELEASE } = process.env;
if (!RELEASE) throw new Error("Set RELEASE to the commit whose samples are to be recorded.");

const folder = execFileSync(join(ROOT, "test/formats/build-release"), [RELEASE], { encoding: "utf8" }).trim();

/** The release's own command. */
export const build = [process.execPath, join(folder, "dist/mimir.cjs")];

export function save(name, sample) {
  const text = JSON.stringify(sample);
  for (const local of [`${tmpdir()}/`, ROOT, folder, `"${hostname()}_`]) expect(text).not.toContain(local);
  writeSample(RELEASE, name, { recordedAt: Date.now(), ...sample });
}

/** A real OpenBao and PostgreSQL, with a secret of every kind that the engine keeps in a way of its own. */
export function useStockedStore() {
  const bao = useStore({ database: true, pki: true });
  beforeAll(async () => {
    for (const role of ["default", "shop"]) await bao.role(role, { token_ttl: "1h" });
    await bao.databaseRole("app");
    await bao.postgres.query("create role reports login");
    const rotation = { db_name: "pg", username: "reports", rotation_period: "24h" };
    await bao.call("POST", "database/static-roles/reports", rotation);
    const certificates = { allowed_domains: "example.test", allow_subdomains: true, key_type: "ec", ttl: "24h" };
    await bao.call("POST", "pki/roles/web", certificates);
    await bao.call("POST", "sys/mounts/transit", { type: "transit" });
    await bao.call("POST", "transit/keys/app", {});
    await bao.put("secret/app", { colour: "red" });
    await bao.put("secret/app", '{"colour":"grün","serial":9007199254740993,"nested":{"list":[1,true,null]}}');
    await bao.put("api/keys", { stripe: "sk-sample", next: "hidden" });
    await bao.put("api/hidden", { key: "behind-a-pointer" });
    for (const name of ["edited", "owed"]) await bao.put(`secret/team/${name}`, { value: "first" });
  });
  return bao;
}

/** Passes requests on to OpenBao, and keeps the last reply to each in `replies`. */
export async function recordingStore(bao) {
  const replies = {};
  const store = await serveAsStore(async ({ line, method, url, headers, body }) => {
    const passed = Object.entries(headers).filter(([name]) => /^(x-vault-|content-type)/.test(name));
    const response = await fetch(bao.address + url, { method, headers: passed, body: body || undefined });
    const reply = { status: response.status, body: await response.text() };
    if (!isUpkeep(line)) replies[line] = reply;
    return reply;
  });
  return { ...store, replies };
}

/**
 * While `action` runs, the role `shop` gives tokens that cannot be renewed. A process that finds such a token due logs
 * in again, and keeps the old one as retired.
 */
export async function withUnrenewableTokens(bao, action) {
  await bao.role("shop", { token_ttl: "1h", token_type: "batch" });
  await action();
  await bao.role("shop", { token_ttl: "1h", token_type: "service" });
}
