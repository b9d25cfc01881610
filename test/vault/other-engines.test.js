// Engines that OpenBao does not have, and lifetimes that no healthy server gives. The real engine and Vault source run
// on a virtual clock. A stand-in is the server, and answers with the fields that each plugin's source gives.
import { describe, expect, test } from "vitest";
import { SimulatedAgent } from "../simulation/simulated-agent.js";
import { START, seededRandom, VirtualClock } from "../simulation/virtual-clock.js";
import { injected, planIn, podWith } from "../support/admission.js";

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];

/**
 * Runs a pod that reads `path`, or writes to it, for `duration`. `answer` is called with the server's time and the
 * number of the request. Gives the times, from the start, of those requests, of renewals and of changes to the files.
 */
async function follow(path, answer, { duration = 3 * HOUR, refresh = "60s", type = "plugin", write, skew = 0 } = {}) {
  const clock = new VirtualClock(seededRandom(1));
  const seen = { reads: [], renewals: [], changes: [] };
  const note = (list) => list.push(clock.now() - START);
  function bodyFor({ pathname }) {
    if (pathname.endsWith("/login")) return { auth: { client_token: "login", lease_duration: 0 } };
    if (pathname.includes("/ui/mounts/")) return type && { data: { path: `${path.split("/")[0]}/`, type } };
    if (pathname.endsWith("/leases/lookup")) return { data: { ttl: 1000 } };
    if (pathname.endsWith("/leases/renew")) return note(seen.renewals) && { data: null, lease_duration: 3600 };
    return { lease_id: "", lease_duration: 0, ...answer(clock.now() + skew, note(seen.reads)) };
  }
  async function send({ url }) {
    await clock.sleep(10);
    const body = bodyFor(url);
    const headers = { date: new Date(clock.now() + skew).toUTCString() };
    return { status: body ? 200 : 404, headers, body: JSON.stringify(body ?? { errors: [] }) };
  }
  const files = write ? { "template-t": `{{ (secret "${path}" "").Data | toJSON }}` } : { secrets: path };
  const plan = await planIn(await injected(podWith({ ...files, refresh })));
  const agent = new SimulatedAgent({
    plan,
    store: { connect: () => ({ send }) },
    clock,
    onPublish: () => note(seen.changes),
  });
  await agent.start();
  await clock.runUntil(START + duration);
  agent.kill();
  return seen;
}

const gapsIn = (times) => times.slice(1).map((time, index) => time - times[index]);

/** Each was used for over half of `length`, and replaced while a quarter of it was left. */
function expectReplacedInTime({ reads }, length) {
  expect(reads.length).toBeGreaterThan(3);
  expect(Math.min(...gapsIn(reads))).toBeGreaterThan(length / 2);
  expect(Math.max(...gapsIn(reads))).toBeLessThan(length * 0.75);
}

const leased = (data, renewable) => (_, n) => ({ lease_id: `l/${n}`, lease_duration: 3600, renewable, data });

test.each([
  ["aws/creds/iam-user", { access_key: "a", secret_key: "s", security_token: null }],
  ["gcp/roleset/app/key", { private_key_data: "k", key_algorithm: "KEY_ALG_RSA_2048" }],
  ["azure/creds/app", { client_id: "c", client_secret: "s" }],
  ["ldap/library/team/check-out", { service_account_name: "a", password: "p" }],
  ["nomad/creds/app", { secret_id: "s", accessor_id: "a" }],
  ["consul/creds/app", { token: "t" }],
  ["terraform/creds/user", { token: "t", token_id: "i", expired_at: "2030-02-01T00:00:00Z" }],
  ["mongodbatlas/creds/app", { public_key: "a", private_key: "b" }],
])("the lease of %s is renewed", async (path, data) => {
  const { reads, renewals } = await follow(path, leased(data, true), { write: path.endsWith("check-out") });
  expect(reads).toHaveLength(1);
  expectReplacedInTime({ reads: renewals }, HOUR);
});

const googleToken = (now, n) => ({
  data: { token: `t${n}`, token_ttl: 3599, expires_at_seconds: Math.floor(now / 1000) + 3599 },
});
const certificate = (now, n) => ({ data: { certificate: `c${n}`, expiration: Math.floor(now / 1000) + 3600 } });

describe.each(["60s", "never"])("with refresh %s", (refresh) => {
  test.each([
    ["aws/sts/app", leased({ access_key: "a", secret_key: "s", security_token: "t" }, false), {}],
    ["gcp/roleset/app/token", googleToken, {}],
    ["gcp/static-account/app/token", googleToken, { type: null }],
    ["approle/role/app/secret-id", (_, n) => ({ data: { secret_id: `s${n}`, secret_id_ttl: 3600 } }), { write: true }],
    ["ahead/issue/web", certificate, { write: true, skew: 2 * HOUR }],
    ["behind/issue/web", certificate, { write: true, skew: -2 * HOUR }],
  ])("%s is replaced before it ends, and no more often", async (path, answer, options) => {
    expectReplacedInTime(await follow(path, answer, { refresh, ...options }), HOUR);
  });

  // Each rotates on the hour, three seconds late.
  const password = (now) => `p${Math.floor((now - 3000) / HOUR)}`;
  const next = (now) => (Math.floor((now - 3000) / HOUR) + 1) * HOUR;
  const ttl = (now) => Math.max(0, Math.round((next(now) - now) / 1000));

  test.each([
    ["database/static-creds/period", (now) => ({ ttl: ttl(now), rotation_period: 3600 }), {}],
    ["database/static-creds/schedule", (now) => ({ ttl: ttl(now), rotation_schedule: "0 * * * *" }), {}],
    ["ldap/static-cred/app", (now) => ({ ttl: ttl(now), rotation_period: 3600 }), { type: null }],
    ["aws/static-creds/app", (now) => ({ expiration: new Date(next(now)).toISOString() }), { skew: 24 * HOUR }],
  ])("the files of %s change just after each rotation, and only then", async (path, fields, options) => {
    const answer = (now) => ({ data: { password: password(now), ...fields(now) } });
    const { changes } = await follow(path, answer, { refresh, duration: 2.5 * HOUR, ...options });
    const lags = changes.filter((time) => time > 2 * MINUTE).map((time) => (time % HOUR) - 3000);
    expect(lags).toHaveLength(2);
    expect(Math.max(...lags)).toBeLessThan(1500);
  });
});

test("a secret ID of three seconds is replaced before it ends", async () => {
  const answer = (_, n) => ({ data: { secret_id: `s${n}`, secret_id_ttl: 3 } });
  const { reads } = await follow("approle/role/a/secret-id", answer, { write: true, duration: MINUTE });
  // So short a lifetime leaves the app half of it to move on in.
  expect(reads.length).toBeGreaterThan(30);
  expect(gapsIn(reads).filter((gap) => gap < 1200 || gap > 1600)).toEqual([]);
});

test("a custom secret ID is registered again only once it has ended", async () => {
  const answer = () => ({ data: { secret_id: "chosen", secret_id_ttl: 3600 } });
  const { reads } = await follow("approle/role/a/custom-secret-id", answer, { write: true, duration: 2.5 * HOUR });
  expect(gapsIn(reads).map((gap) => Math.round(gap / SECOND))).toEqual([3600, 3600]);
});

test.each([
  ["ad/creds/app", { username: "a", current_password: "p", last_password: "o" }],
  ["terraform/creds/team", { token: "t", token_id: "i", organization: "o" }],
  ["totp/code/app", { code: "123456" }],
  ["keymgmt/key/app", { name: "app", type: "rsa-2048", latest_version: 2 }],
  ["pki/cert/ca", { certificate: "c", expiration: 2e9 }],
  ["approle/role/app", { secret_id_ttl: 3600, token_ttl: 3600 }],
])("%s says nothing of its own end, and is read at each refresh", async (path, data) => {
  const { reads, changes } = await follow(path, () => ({ data }), { duration: 10 * MINUTE });
  expect([reads.length >= 10, changes.length]).toEqual([true, 1]);
});

test.each([
  [30, "60s", 30],
  [1, "60s", 5],
  [3600, "60s", 60],
  [30, "never", undefined],
])("a KV v1 key ttl=%s with refresh %s is read every %s seconds", async (ttl, refresh, seconds) => {
  const answer = () => ({ lease_duration: ttl, data: { ttl } });
  const gaps = gapsIn((await follow("kv/app", answer, { type: "kv", refresh, duration: 10 * MINUTE })).reads);
  expect(gaps.length > 0).toBe(seconds !== undefined);
  expect(gaps.filter((gap) => gap < seconds * 850 || gap > seconds * 1000 + 10)).toEqual([]);
});

describe.each([0, -5, 0.001, 1e300])("a lifetime of %s seconds", (value) => {
  test.each([
    ["a lease", { lease_id: "l", lease_duration: value, data: { k: "v" } }],
    ["a token", { auth: { client_token: "t", lease_duration: value, num_uses: 1 } }],
    ["a certificate", { data: { certificate: "c", expiration: value } }],
    ["a secret ID", { data: { secret_id: "s", secret_id_ttl: value } }],
    ["an access token", { data: { token: "t", token_ttl: value } }],
    ["a static role", { data: { password: "p", rotation_period: 60, ttl: value } }],
  ])("on %s starts no loop", async (_, reply) => {
    const { reads, changes } = await follow("any/path", () => reply, { write: true, duration: HOUR });
    expect(changes.length).toBeGreaterThan(0);
    expect(reads.length).toBeLessThan(150);
  });
});

describe("a plugin's reply that states an end, and has no lease", () => {
  const inAnHour = (now) => new Date(now + HOUR).toISOString();

  test.each([
    ["lease_duration", (_, n) => ({ lease_duration: 3600, data: { key: `k${n}` } })],
    ["ttl", (_, n) => ({ data: { key: `k${n}`, ttl: 3600 } })],
    ["expires_at", (now) => ({ data: { expires_at: inAnHour(now) } })],
    ["expire_time", (now) => ({ data: { expire_time: inAnHour(now) } })],
    ["expiration", (now) => ({ data: { expiration: Math.floor(now / 1000) + 3600 } })],
  ])("in %s is read again before it", async (_, answer) => {
    for (const refresh of ["never", "24h"])
      expectReplacedInTime(await follow("plugin/creds/app", answer, { refresh, skew: 2 * HOUR }), HOUR);
  });

  test.each([
    [{ ttl: 1 }, 600],
    [{ ttl: 0.001 }, 1],
    [{ expires_at: "2001-01-01T00:00:00Z" }, 20],
    [{ expires_at: "0001-01-01T00:00:00Z", expiration: 0 }, 1],
  ])("as %j starts no loop, and changes no file", async (data, most) => {
    const { reads, changes } = await follow("plugin/a", () => ({ data }), { refresh: "never", duration: 10 * MINUTE });
    expect([reads.length <= most, changes.length]).toEqual([true, 1]);
  });

  test.each([
    ["pki/roles/web", {}],
    ["pki/roles/web", { write: true }],
    ["rabbitmq/config/lease", {}],
    ["hidden/app", { type: null }],
    ["cubbyhole/app", { type: "ns_cubbyhole" }],
  ])("is not what the ttl of %s is (%j)", async (path, options) => {
    const { reads } = await follow(path, () => ({ data: { ttl: 30 } }), { refresh: "never", ...options });
    expect(reads).toHaveLength(1);
  });
});

test("a namespace's cubbyhole is polled, whatever its keys are called", async () => {
  const answer = () => ({ data: { token: "t", token_ttl: 86_400 } });
  const { reads } = await follow("cubbyhole/app", answer, { type: "ns_cubbyhole", duration: 10 * MINUTE });
  expect(reads.length).toBeGreaterThanOrEqual(10);
});

test("a secret ID of one use goes by its TTL, and is not minted at each refresh", async () => {
  const answer = (_, n) => ({ data: { secret_id: `s${n}`, secret_id_ttl: 3600, secret_id_num_uses: 1 } });
  const issued = await follow("approle/role/a/secret-id", answer, { write: true, refresh: "60s" });
  expectReplacedInTime(issued, HOUR);
  expect(Math.min(...gapsIn(issued.reads))).toBeGreaterThan(HOUR / 2);
});

test("a custom secret ID with uses and no TTL is registered once, since Vault refuses it a second time", async () => {
  const answer = () => ({ data: { secret_id: "s", secret_id_ttl: 0, secret_id_num_uses: 40 } });
  expect((await follow("approle/role/a/custom-secret-id", answer, { write: true })).reads).toHaveLength(1);
});

test.each([
  ["transform/encode/app", "transform", { batch_results: [{ encoded_value: "e" }] }],
  ["transform/encode/app", null, { encoded_value: "e" }],
  ["transform/decode/app", null, { decoded_value: "d" }],
  ["keymgmt/key/app/rotate", "keymgmt", null],
])("the write to %s on a mount of type %s is made once", async (path, type, data) => {
  expect((await follow(path, () => ({ data }), { write: true, type })).reads).toHaveLength(1);
});

test("a Kubernetes token, whose lease cannot be renewed, is replaced before it ends", async () => {
  const answer = leased({ service_account_token: "t" }, false);
  expectReplacedInTime(await follow("kubernetes/creds/app", answer, { write: true }), HOUR);
});

describe("a success that is not like the one before", () => {
  const password = { data: { password: "p", rotation_period: 3600, ttl: 3600 } };
  const later = { data: { message: "later" } };
  const first = (reply, then) => (now, n) => (n > 1 ? then : typeof reply === "function" ? reply(now, n) : reply);

  test.each([
    ["database/creds/app", leased({ password: "p" }, false), {}],
    ["database/static-creds/app", password, {}],
    ["pki/issue/web", certificate, { write: true }],
    ["auth/up/login/app", { auth: { client_token: "t", lease_duration: 3600, num_uses: 9 } }, { write: true }],
  ])("leaves the files of %s until what is in them has ended, and no longer", async (path, reply, options) => {
    const { changes } = await follow(path, first(reply, later), options);
    expect(changes.map((time) => Math.round(time / (5 * MINUTE)))).toEqual([0, 12]);
  });

  test("is taken at once if it has the same keys", async () => {
    const id = (secret_id_ttl, secret_id_num_uses) => ({ data: { secret_id: "s", secret_id_ttl, secret_id_num_uses } });
    const { changes } = await follow("approle/role/a/secret-id", first(id(3600, 0), id(0, 5)), { write: true });
    expect(changes[1]).toBeLessThan(0.75 * HOUR);
  });

  test.each(["kv", "cubbyhole", "database", null])(
    "is never taken if it is empty, on a mount of type %s",
    async (type) => {
      const answer = (_, n) => ({ data: n === 2 ? { k: "v" } : {} });
      const { reads, changes } = await follow("any/app", answer, { type, duration: 10 * MINUTE });
      expect(changes.map((time) => time >= reads[1])).toEqual([true]);
    },
  );
});
