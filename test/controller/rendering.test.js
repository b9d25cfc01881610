import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { NamespaceQuota } from "../../controller/namespace-quota.ts";
import { SecretSnapshot } from "../../controller/secret-snapshot.ts";
import { SecretSyncer } from "../../controller/secret-syncer.ts";
import { RENEWAL } from "../../controller/vault-session.ts";
import { firstLifetime } from "../../sources/lifetime.ts";
import { asDefault, secretOf } from "../../sources/source.ts";
import { seededRandom, VirtualClock } from "../simulation/virtual-clock.js";
import { busyTemplate } from "../support/costly-resources.js";

const MINUTE = 60_000;
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/**
 * One resource on a virtual clock. Its source is a stand-in that answers any path with `value(path)`.
 * The path `account` gives a credential that lasts five minutes.
 */
function resource(texts, { value = () => "v", interval = 1000, delay = 0, quota = new NamespaceQuota() } = {}) {
  const clock = new VirtualClock(seededRandom(1));
  const snapshot = new SecretSnapshot();
  const reads = [];
  const source = {
    async read({ path }) {
      reads.push(path);
      if (delay) await clock.sleep(delay);
      const lifetime = firstLifetime(clock.now(), 5 * MINUTE, false, { clock, renewal: RENEWAL });
      const refreshPolicy = path === "account" ? { kind: "credential", lifetime } : { kind: "poll" };
      return { secret: secretOf(new Map([["data", new Map([["k", value(path)]])]])), refreshPolicy };
    },
    versionOf: ({ secret }) => secret.values.get("k"),
  };
  const keys = texts.map((text, n) => ({
    kind: "template",
    name: `${n}`,
    source: { name: `${n}`, text, engine: "go" },
  }));
  let passes = 0;
  const checked = async () => {
    passes++;
    return { keys, seconds: 0 };
  };
  const names = { namespace: "shop", label: "app", place: "spec", definition: texts };
  const rendering = { ...names, interval, output: "secretBytes", checked };
  const syncer = new SecretSyncer({
    rendering,
    snapshot,
    sources: () => asDefault(source),
    ownerId: "app",
    quota,
    onProgress() {},
    clock,
    log: SILENT,
  });
  onTestFinished(async () => {
    const stopped = syncer.stop();
    await clock.runUntil(clock.now() + MINUTE);
    await stopped;
  });
  return {
    reads,
    passes: () => passes,
    /** Whether a credential in its files has ended. */
    ended: () => syncer.health.expiresAt <= clock.wallTime(),
    code: () => syncer.health?.error?.code,
    text: () => snapshot.current.get("0")?.bytes.toString(),
    /** Time stands still while a pass runs. */
    async pass(duration, step = 1000) {
      for (const end = clock.now() + duration; clock.now() < end; ) {
        await clock.runUntil(clock.now() + step);
        if (syncer.rendering) await expect.poll(() => syncer.rendering, { interval: 5 }).toBe(false);
      }
    },
  };
}

const TOO_MUCH = '{{ sprig_repeat 2000000 "x" }}';

test("a resource that is over its budget is tried again only after a quarter of an hour", async () => {
  const app = resource([TOO_MUCH]);
  await app.pass(14 * MINUTE);
  expect([app.code(), app.passes()]).toEqual(["MIMIR_OVER_BUDGET", 1]);
  await app.pass(2 * MINUTE);
  expect([app.code(), app.passes()]).toEqual(["MIMIR_OVER_BUDGET", 2]);
});

test("a secret that changes every second buys one budget a minute", async () => {
  let count = 0;
  const app = resource([`{{ secret "a" "k" }}${TOO_MUCH}`], { value: () => `${count++}` });
  await app.pass(5 * MINUTE);
  expect(count).toBeGreaterThan(200);
  expect(app.passes()).toBeGreaterThan(4);
  expect(app.passes()).toBeLessThan(9);
});

test("a secret that keeps changing gives no new budget to a render that never ends", async () => {
  let count = 0;
  const app = resource(
    [
      '{{ secret "next" "k" }}{{ range $n := 900 }}{{ if not (secret (print "p" $n) "k") }}{{ break }}{{ end }}{{ end }}',
    ],
    {
      value: (path) => (path === "next" ? `${count++}` : "v"),
      delay: 1000,
    },
  );
  // Each round takes a second or two, so the chain is far from its end.
  for (let minutes = 0; minutes < 12 && !app.code(); minutes++) await app.pass(MINUTE);
  expect(app.code()).toBe("MIMIR_OVER_BUDGET");
});

test("a pass with too many requests makes none of them", async () => {
  const app = resource(['{{ range $n := 1001 }}{{ secret (print "p" $n) "k" }}{{ end }}']);
  await app.pass(MINUTE);
  expect([app.code(), app.reads]).toEqual(["MIMIR_OVER_BUDGET", []]);
});

test("replies that are too much to hold are not read again at each refresh", async () => {
  const template = '{{ range $n := 200 }}{{ len (secret (print "p" $n) "k") }}{{ end }}';
  const app = resource([template], { value: () => "x".repeat(500_000) });
  await app.pass(10 * MINUTE);
  expect(app.code()).toBe("MIMIR_OVER_BUDGET");
  expect(app.reads.length).toBeLessThan(100);
});

test("a certificate that a template makes is kept through refreshes, and made anew before it ends", async () => {
  let turn = "1";
  const template = '{{ secret "a" "k" }}{{ (sprig_genCAWithKey "ca" 1 (sprig_genPrivateKey "ecdsa")).Cert }}';
  const app = resource([template], { value: () => turn, interval: 10 * MINUTE });
  await app.pass(MINUTE);
  const certificate = app.text().slice(1);
  turn = "2";
  await app.pass(60 * MINUTE, MINUTE);
  expect(app.text()).toBe(`2${certificate}`);
  await app.pass(22 * 60 * MINUTE, MINUTE);
  expect(app.text()).toMatch(/^2-----BEGIN CERTIFICATE/);
  expect(app.text()).not.toBe(`2${certificate}`);
});

const ACCOUNT_AND_SETTING = '{{ secret "account" "k" }} {{ secret "setting" "k" }}';

/** Has other namespaces take all the memory that is left. */
const fill = (quota) => quota.note("hog", "hog", 2 ** 40);

test("a large resource gets a longer credential although other namespaces have filled the memory", async () => {
  const quota = new NamespaceQuota();
  let account = "first";
  const value = (path) => (path === "account" ? account : "x".repeat(400_000));
  const app = resource([ACCOUNT_AND_SETTING], { value, quota, interval: MINUTE });
  await app.pass(MINUTE);
  fill(quota);
  account = `second${"x".repeat(20_000)}`;
  await app.pass(5 * MINUTE, 10_000);
  expect([app.code(), app.text().slice(0, 6)]).toEqual([undefined, "second"]);
});

test.for([
  ["its share of memory", 600_000, fill],
  ["the budget for output", 1_100_000, () => {}],
  ["the budget for replies", 9_000_000, () => {}],
])("credentials are replaced in time while a secret takes the resource over %s", async ([, size, prepare]) => {
  const quota = new NamespaceQuota();
  let [count, setting] = [0, "x".repeat(300_000)];
  const value = (path) => (path === "account" ? `account-${++count}` : setting);
  const app = resource([ACCOUNT_AND_SETTING], { value, quota, interval: MINUTE });
  await app.pass(MINUTE);
  prepare(quota);
  setting = "y".repeat(size);
  const ended = [];
  for (let step = 0; step < 70; step++) {
    await app.pass(MINUTE / 2, 10_000);
    if (app.ended()) ended.push(step);
  }
  expect([app.code(), ended, app.text().slice(-1)]).toEqual(["MIMIR_OVER_BUDGET", [], "x"]);
  expect(count).toBeGreaterThan(7);
  expect(count).toBeLessThan(20);
  expect(app.text()).toMatch(new RegExp(`^account-${count} `));
  expect(app.reads.length).toBeLessThan(100);
  setting = "z".repeat(300_000);
  await app.pass(16 * MINUTE, 10_000);
  expect([app.code(), app.text().slice(-1)]).toEqual([undefined, "z"]);
});

test("a certificate that a template makes is made anew while a secret keeps the resource over its budget", async () => {
  let setting = "first";
  const template = '{{ secret "a" "k" }}{{ (sprig_genCAWithKey "ca" 1 (sprig_genPrivateKey "ecdsa")).Cert }}';
  const app = resource([template], { value: () => setting, interval: 10 * MINUTE });
  await app.pass(MINUTE);
  const first = app.text();
  setting = "x".repeat(9_000_000);
  await app.pass(23 * 60 * MINUTE, 5 * MINUTE);
  expect([app.code(), app.text()]).toEqual(["MIMIR_OVER_BUDGET", expect.stringMatching(/^first-----BEGIN/)]);
  expect(app.text()).not.toBe(first);
});

const renderProcesses = () =>
  readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, "utf8")
    .split(" ")
    .filter((pid) => pid && readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("render-process"));

test("a render process has no variables and dumps no core, and one that is killed is replaced", async () => {
  await expect.poll(renderProcesses).toEqual([]);
  let turns = 2_000_000;
  const app = resource(Array(2000).fill(busyTemplate('(secret "turns" "k" | sprig_int)')), { value: () => `${turns}` });
  const waiting = app.pass(10_000);
  const limits = () => readFileSync(`/proc/${renderProcesses()[0]}/limits`, "utf8");
  await expect.poll(limits).toMatch(/Max core file size +0 +0/);
  const [pid] = renderProcesses();
  expect(readFileSync(`/proc/${pid}/environ`, "utf8")).not.toContain("HOME=");
  process.kill(Number(pid), "SIGKILL");
  await waiting;
  expect(app.code()).toBe("MIMIR_RENDER_INTERRUPTED");
  turns = 1;
  await app.pass(2 * MINUTE);
  expect([app.code(), app.text()]).toEqual([undefined, ""]);
});
