import { X509Certificate } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MimirError } from "../../base/errors.ts";
import { ManagedCertificate } from "../../certs/managed.ts";
import { authoritiesIn } from "../../certs/secret-format.ts";
import { isValidAt, validityOf } from "../../certs/validity.ts";
import { handshake } from "./handshake.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const schedule = { lifetime: 30 * DAY, overlap: 10 * MINUTE };
const NAME = "mimir-webhook.mimir-system.svc";

/** Stands in for the API server and the clock, to pass months and to cause races. The cluster tests use the real one. */
function world({ pause = async () => {} } = {}) {
  const state = { now: Date.now(), data: {}, requested: false, bundle: "", down: false, writes: 0, logs: [] };
  const versions = { secret: 0, bundle: 0 };
  const change = (what, values) => {
    versions[what]++;
    Object.assign(state, values);
  };
  const swapIfUnchanged = (what) => {
    const seen = versions[what];
    return async (values) => {
      await pause();
      if (versions[what] !== seen) return false;
      state.writes++;
      change(what, values);
      state.onWrite?.();
      return true;
    };
  };
  const read = async () => {
    if (state.down) throw new MimirError({ code: "MIMIR_KUBERNETES", place: "API", reason: "Down.", remedy: "" });
    await pause();
    const publish = swapIfUnchanged("bundle");
    const registrations = [{ bundles: [state.bundle], publish: (bundle) => publish({ bundle }) }];
    await pause();
    const swap = swapIfUnchanged("secret");
    const write = (data) => swap({ data, requested: false });
    return { registrations, secret: { data: state.data, rotationRequested: state.requested, write } };
  };
  const record = (fields, message) => state.logs.push(`${message} ${JSON.stringify(fields)}`);
  const options = { records: { place: "Secret ca", read }, names: [NAME], schedule, now: () => state.now };
  const replica = () => new ManagedCertificate({ ...options, log: { info: record, error: record } });
  const started = async () => {
    const each = replica();
    await each.refresh();
    return each;
  };
  /** Whether an API server that holds `bundle` accepts the replica. */
  const trusts = (each, bundle = state.bundle) =>
    each.current() !== undefined &&
    isValidAt(validityOf(each.current().cert), state.now) &&
    authoritiesIn(bundle).some(({ cert }) =>
      new X509Certificate(each.current().cert).verify(new X509Certificate(cert).publicKey),
    );
  return { state, change, replica, started, trusts };
}

const refreshAll = (replicas) => Promise.all(replicas.map((each) => each.refresh()));

test("replicas that start together, or days apart, share one authority and each have a key of their own", async () => {
  const { state, replica, started } = world();
  const replicas = [replica(), replica(), replica()];
  await refreshAll(replicas);
  for (const each of replicas) expect(await handshake(each.current(), state.bundle, NAME)).toBe("accepted");
  state.now += 3 * DAY;
  replicas.push(await started());
  expect(authoritiesIn(state.bundle)).toHaveLength(1);
  expect(new Set(replicas.map((each) => each.current().key)).size).toBe(4);
  expect(state.data["format-version"]).toBe("1");
});

test("nothing is written while nothing is due", async () => {
  const { state, started } = world();
  const replica = await started();
  const [writes, pair] = [state.writes, replica.current()];
  state.now += DAY;
  await replica.refresh();
  expect([state.writes, replica.current()]).toEqual([writes, pair]);
});

test("a replica has no certificate until the API server would trust it", async () => {
  const { state, replica } = world();
  const first = replica();
  const bundles = [];
  first.onChange(() => bundles.push(state.bundle));
  state.down = true;
  await first.refresh();
  expect(first.current()).toBeUndefined();
  state.down = false;
  await first.refresh();
  expect(bundles).toEqual([expect.stringContaining("BEGIN CERTIFICATE")]);
});

test("a wiped caBundle is put back as it was", async () => {
  const { state, change, started } = world();
  const replica = await started();
  const { bundle } = state;
  change("bundle", { bundle: "" });
  await replica.refresh();
  expect(state.bundle).toBe(bundle);
});

test("over three lifetimes of the authority, the certificate is always trusted and never near its end", async () => {
  const { state, started, trusts } = world();
  const replica = await started();
  const seen = new Set();
  for (const end = state.now + 3 * schedule.lifetime; state.now < end; state.now += DAY / 2) {
    await replica.refresh();
    expect(trusts(replica)).toBe(true);
    expect(validityOf(replica.current().cert).notAfter - state.now).toBeGreaterThan(DAY);
    for (const { cert } of authoritiesIn(state.bundle)) seen.add(cert);
  }
  expect(seen.size).toBe(5);
});

const UPSETS = {
  "a requested rotation": { requested: true },
  "deleting the Secret": { data: {} },
};

test.for(Object.keys(UPSETS))("%s replaces the authority, unnoticed by an API server that lags", async (upset) => {
  const { state, change, started, trusts } = world();
  const replicas = [await started(), await started()];
  state.now += DAY;
  const old = state.bundle;
  change("secret", UPSETS[upset]);
  const history = Array(5).fill(old);
  for (let minute = 0; minute < 25; minute++, state.now += MINUTE) {
    // The second replica is slow.
    await refreshAll(minute % 5 ? replicas.slice(0, 1) : replicas);
    history.push(state.bundle);
    for (const bundle of history.slice(-6)) expect(replicas.map((each) => trusts(each, bundle))).toEqual([true, true]);
  }
  expect(authoritiesIn(state.bundle)).toHaveLength(1);
  expect(state.bundle).not.toBe(old);
});

test("however the replicas' requests interleave, no write leaves a served certificate untrusted", async () => {
  const property = fc.asyncProperty(fc.scheduler(), async (scheduler) => {
    const { state, change, replica, trusts } = world({ pause: () => scheduler.schedule(Promise.resolve()) });
    const replicas = [replica(), replica(), replica()];
    const untrusted = [];
    state.onWrite = () => untrusted.push(...replicas.filter((each) => each.current() && !trusts(each)));
    for (let round = 0; round < 10; round++, state.now += schedule.overlap / 2) {
      if (round === 2 || round === 3) change("secret", { requested: true });
      await scheduler.waitFor(refreshAll(replicas));
    }
    expect(untrusted).toEqual([]);
    expect(replicas.map((each) => trusts(each))).toEqual([true, true, true]);
    expect(authoritiesIn(state.bundle)).toHaveLength(1);
  });
  await fc.assert(property, { numRuns: 15 });
});

test("the certificate is renewed while the API server is away, which is logged once", async () => {
  const { state, started, trusts } = world();
  const replica = await started();
  state.down = true;
  for (let day = 0; day < 15; day++, state.now += DAY) await replica.refresh();
  expect(trusts(replica)).toBe(true);
  expect(state.logs.filter((line) => line.startsWith("MIMIR_KUBERNETES"))).toHaveLength(1);
});

test("a cluster that was switched off until its authority expired recovers at once", async () => {
  const { state, started, trusts } = world();
  const replica = await started();
  state.now += 2 * schedule.lifetime;
  await replica.refresh();
  expect(trusts(replica)).toBe(true);
  expect(authoritiesIn(state.bundle)).toHaveLength(1);
});

test.for([
  ["somebody else's data", () => ({ password: "canary" }), "is not Mimir's"],
  ["a later format", (data) => ({ ...data, "format-version": "2" }), "a later Mimir wrote it"],
  ["cut-off JSON", (data) => ({ ...data, "authorities.json": data["authorities.json"].slice(0, -9) }), "is damaged"],
  ["a damaged certificate", (data) => ({ ...data, "authorities.json": '[{"cert":"canary"}]' }), "is damaged"],
])("a Secret with %s is reported and left alone, and the replica serves on", async ([, spoil, message]) => {
  const { state, change, started, trusts } = world();
  const replica = await started();
  const data = spoil(state.data);
  change("secret", { data });
  await replica.refresh();
  expect(state.data).toBe(data);
  expect(trusts(replica)).toBe(true);
  expect(state.logs.at(-1)).toMatch(new RegExp(`^MIMIR_CA_SECRET Secret ca: .*${message}`));
  expect(state.logs.join()).not.toMatch(/canary|PRIVATE KEY/);
});
