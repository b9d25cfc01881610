// On a virtual clock, with a stand-in source that takes two seconds to answer.
import { X509Certificate } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { Engine } from "../../engine/engine.ts";
import { MemoryPublisher } from "../../engine/files/file-set.ts";
import { DEFAULT_SOURCE, secretOf } from "../../sources/source.ts";
import { compileTemplate } from "../../templates/index.ts";
import { START, seededRandom, VirtualClock } from "../simulation/virtual-clock.js";

const DAY = 86_400_000;
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

async function rendererOf(text) {
  const template = await compileTemplate({ name: "t", text, engine: "go" });
  const render = (host) => {
    const bytes = template.render(host);
    return bytes && new Map([["t", { bytes, mode: 0o400 }]]);
  };
  return { id: "t", path: "t", interval: Infinity, render };
}

/** A pod's volumes and clock. `start` runs an agent on them, in place of any that runs. */
function newPod(text) {
  const [clock, publisher] = [new VirtualClock(seededRandom(1)), new MemoryPublisher()];
  const pod = { text, clock, requests: [], file: () => String(publisher.current.get("t").bytes) };
  const source = {
    async read(request) {
      pod.requests.push(request);
      await clock.sleep(2000);
      return { secret: secretOf(new Map([["data", new Map([["key", "value"]])]])), refreshPolicy: { kind: "once" } };
    },
    versionOf: () => "1",
  };
  let stop;
  pod.start = async () => {
    stop?.abort();
    stop = new AbortController();
    pod.engine = new Engine({
      sources: new Map([[DEFAULT_SOURCE, source]]),
      renderers: { dueAt: Infinity, reload: async () => [await rendererOf(pod.text)] },
      sandbox: { env() {} },
      publisher,
      state: { save: (state) => Object.assign(pod, { state: JSON.parse(JSON.stringify(state)) }) },
      renewal: { fraction: 2 / 3, overlap: 0 },
      clock,
      log: SILENT,
    });
    await pod.engine.resume(pod.state, { verify: false });
    pod.engine.keepCurrent(stop.signal);
    await clock.runUntil(clock.now() + 60_000);
  };
  onTestFinished(() => stop.abort());
  return pod;
}

const CERTIFICATE = '{{ (genSelfSignedCertWithKey "web" nil nil 3 (genPrivateKey "ecdsa")).Cert }}';
const endOf = (pod) => (Date.parse(new X509Certificate(pod.file()).validTo) - START) / DAY;

test("a certificate that a template made is replaced with a third of its life left, also by a restarted agent", async () => {
  const pod = newPod(CERTIFICATE);
  await pod.start();
  const first = pod.file();
  await pod.clock.runUntil(START + 1.9 * DAY);
  await pod.start();
  expect(pod.file()).toBe(first);
  await pod.clock.runUntil(START + 2.1 * DAY);
  expect(endOf(pod)).toBe(5);
  await pod.clock.runUntil(START + 4.1 * DAY);
  expect(endOf(pod)).toBe(7);
});

test("such a certificate is still replaced after an edit has broken its template", async () => {
  const pod = newPod(CERTIFICATE);
  await pod.start();
  pod.text = '{{ fail "broken" }}';
  pod.engine.refreshNow();
  await pod.clock.runUntil(START + 2.1 * DAY);
  expect(endOf(pod)).toBe(5);
});

test("a write that takes the time of rendering is made once, however slow the store", async () => {
  const pod = newPod('{{ (secret "api/w" (print "at=" (now).UnixMilli) (print "stamp=" timestamp)).Data.key }}');
  await pod.start();
  expect(pod.requests).toHaveLength(1);
  expect(pod.file()).toBe("value");
});
