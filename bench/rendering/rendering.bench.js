// npm run bench -- rendering: what costly resources do to the built operator and CSI provider.
// SEEDS=0-99,120 searches for worse ones instead. DIST names another build, NODE_BINARY another Node, and LIMIT_MIB
// another memory limit than the chart's.
import { beforeAll, describe, test } from "vitest";
import {
  busyTemplate,
  hugeOutputObjects,
  hugeOutputSpec,
  objectsOf,
  specOf,
} from "../../test/support/costly-resources.js";
import { replyWith, startFaultProxy } from "../../test/support/fault-proxy.js";
import { generateObjects, generateSpec, SECRETS } from "../../test/support/resource-generator.js";
import { useStore } from "../../test/support/store.js";
import { startOperator, startProvider } from "./subjects.js";

const store = useStore();
beforeAll(() => Promise.all(Object.entries(SECRETS).map(([path, values]) => store.put(path, values))));

const SUBJECTS = [
  {
    name: "operator",
    start: startOperator,
    build: specOf,
    generate: generateSpec,
    // So that the figures do not depend on how many refreshes a slow run has time for.
    plain: { mimirPath: "api/small", refreshInterval: "1h" },
    huge: hugeOutputSpec(),
    many: 1000,
    largestOutput: 700_000,
    worstSeeds: [29, 39, 92, 96, 129],
  },
  {
    name: "provider",
    start: startProvider,
    build: objectsOf,
    generate: generateObjects,
    plain: "- {objectName: a, secretPath: api/small, secretKey: k}",
    huge: hugeOutputObjects(),
    // A node's pods.
    many: 110,
    largestOutput: 4_000_000,
    worstSeeds: [4, 39, 96],
  },
];

const READS_ONE = '{{ secret "api/small" "k" }}';
const READS_MANY = '{{ range $n := 30 }}{{ len (secret (print "api/long?n" $n) "k") }}{{ end }}';

const seedsIn = (list) =>
  list.split(",").flatMap((range) => {
    const [from, to = from] = range.split("-").map(Number);
    return Array.from({ length: to - from + 1 }, (_, index) => from + index);
  });

function report(name, subject, outcomes, more = "") {
  const { stall, peak, seconds, alive } = subject.figures();
  const counts = new Map();
  for (const outcome of outcomes) counts.set(outcome() ?? "waiting", (counts.get(outcome() ?? "waiting") ?? 0) + 1);
  const results = alive ? [...counts].map(([outcome, count]) => `${count} ${outcome}`).join(", ") : "ENDED";
  console.log(`${name}: stall ${stall} ms, peak ${peak} MiB, main thread ${seconds.toFixed(1)} s; ${results}${more}`);
}

describe.for(SUBJECTS)("$name", ({ name, start, build, generate, plain, huge, many, largestOutput, worstSeeds }) => {
  /** Submits `count` copies, spread over `namespaces`, and then one ordinary resource in a namespace of its own. */
  function scenario(label, value, { count = 1, namespaces = 1, awaited = count } = {}) {
    test(label, async () => {
      const subject = await start(store);
      const outcomes = Array.from({ length: count }, (_, n) =>
        subject.submit(`noisy-${n % namespaces}`, `r${n}`, value),
      );
      await subject.until(() => outcomes.some((outcome) => outcome()));
      const begun = performance.now();
      await subject.until(subject.submit("quiet", "app", build(1, READS_ONE)));
      const wait = ((performance.now() - begun) / 1000).toFixed(1);
      await subject.until(() => outcomes.filter((outcome) => outcome()).length >= awaited);
      report(`${name}, ${label}`, subject, outcomes, `; another namespace waited ${wait} s`);
    });
  }

  if (process.env.SEEDS) {
    test("search", async () => {
      const subject = await start(store);
      for (const seed of seedsIn(process.env.SEEDS)) {
        if (!subject.figures().alive) break;
        const generated = generate(seed);
        subject.reset();
        const outcome = subject.submit("noisy", `r${seed}`, generated.value);
        await subject.until(outcome);
        report(`${name}, ${generated.name}`, subject, [outcome]);
        subject.remove("noisy", `r${seed}`);
      }
    });
    return;
  }

  const large = build(1, `{{ sprig_repeat ${largestOutput} "x" }}`);
  scenario("plain", plain, { count: many, namespaces: 10 });
  scenario("ordinary templates", build(3, READS_ONE), { count: many, namespaces: 10 });
  scenario("huge output", huge);
  scenario("many, each with seconds of work", build(10, busyTemplate()), { count: many, awaited: 3 });
  scenario("many, each nearly too costly for the main thread", build(5, busyTemplate(5000)), { count: many });
  scenario("many, each with large output", large, { count: many });
  scenario("many, each with large replies", build(1, READS_MANY), { count: 110 });
  scenario("large output in ten namespaces", large, { count: many, namespaces: 10 });
  test("ten namespaces with all of these at once", async () => {
    // A stand-in gives the largest replies, which the store would not take. One wide character doubles their memory.
    const fault = replyWith(200, JSON.stringify({ data: { k: `€${"x".repeat(4_000_000)}` } }));
    const subject = await start(
      Object.assign(await startFaultProxy(store), { only: /^GET huge/, fault, reviewer: store.reviewer }),
    );
    const kinds = [
      [30, large],
      [30, build(1, '{{ secret "api/long" "k" }}')],
      [10, build(1, "x".repeat(900_000))],
      [3, build(1, '{{ range $n := 12 }}{{ len (secret (print "huge" $n "/a") "k") }}{{ end }}')],
      [2, huge],
    ];
    const outcomes = [];
    for (const [count, value] of kinds) {
      for (let n = 0; n < 10 * count; n++)
        outcomes.push(subject.submit(`noisy-${n % 10}`, `r${outcomes.length}`, value));
      await subject.until(() => outcomes.every((outcome) => outcome()));
    }
    const quiet = subject.submit("quiet", "app", build(1, READS_ONE));
    await subject.until(quiet);
    report(`${name}, ten namespaces with all of these at once`, subject, outcomes, `; another namespace: ${quiet()}`);
  });
  for (const seed of worstSeeds) scenario(generate(seed).name, generate(seed).value, { count: 4, namespaces: 2 });
});
