import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { describeFault } from "../../base/errors.ts";
import { admit } from "../../webhook/admit.ts";
import { Findings } from "../../webhook/findings.ts";
import { MOST_LISTED } from "../../webhook/http/review.ts";
import { warmUp } from "../../webhook/http/warm-up.ts";
import { POD_LIMITS } from "../../webhook/limits.ts";
import { enclosingPaths, Folders } from "../../webhook/pod/sorted-paths.ts";
import { applied, POLICY, podWith, refusalOf } from "../support/admission.js";
import { manyStraySettings, manyUnknownContainers, times } from "../support/costly-pods.js";
import { liveHeap } from "../support/heap.js";
import { apps, keyed, manyQuantities, mounts, oneApp, references, vaultPod } from "../support/worst-reviews.js";
import { Dice } from "../templates/dice.js";

const policy = { ...POLICY, vaultAnnotations: true };
const inWebhook = (pod) => admit(pod, policy, new Findings(MOST_LISTED));

const files = (count, path = (index) => `/f/${index}`) => ({
  templates: "t",
  ...keyed(count, (index) => [`mount-${index}`, path(index)]),
});
const folders = (count) =>
  vaultPod({
    ...keyed(count, (index) => [`agent-inject-secret-${index}`, "a/b"]),
    ...keyed(count, (index) => [`secret-volume-path-${index}`, `/s/${index}`]),
  });
const patched = (value) =>
  vaultPod({ "agent-json-patch": JSON.stringify([{ op: "add", path: "/livenessProbe", value }]) });
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

test("the stated limits are the enforced ones", () => {
  const section = readFileSync("docs/webhook.md", "utf8")
    .split(/^## /m)
    .find((part) => part.startsWith("Limits"));
  const rows = [...section.matchAll(/^\| ([\d,]+) +\| (.*?) +\|$/gm)].map((row) => row.slice(1));
  expect(rows).toEqual(Object.values(POD_LIMITS).map(({ most, of }) => [most.toLocaleString("en"), of]));
});

test.each([
  ["entries", (count) => podWith(files(count), { containers: apps(50) }), 100, 120],
  [
    "entries",
    (count) =>
      vaultPod({ "agent-copy-volume-mounts": "c0" }, oneApp({ volumeMounts: mounts(count, (index) => `/d/${index}`) })),
    1900,
    2000,
  ],
  ["annotationBytes", (count) => podWith({ "template-t": "x".repeat(count) }), 262_000, 262_144],
  ["containers", (count) => podWith(undefined, { containers: apps(count) }), 990, 1001],
  ["nameLength", (count) => podWith(undefined, { containers: [{ name: "a".repeat(count) }] }), 253, 254],
  ["nameLength", (count) => podWith(undefined, { serviceAccountName: "a".repeat(count) }), 253, 254],
  [
    "mountText",
    (count) =>
      podWith(undefined, oneApp({ volumeMounts: mounts(1, () => "/d", { mountPropagation: "a".repeat(count) }) })),
    500_000,
    525_000,
  ],
  [
    "mountText",
    (count) => podWith(undefined, oneApp({ volumeMounts: mounts(count, (index) => `/${index}`.padEnd(1000, "a")) })),
    500,
    525,
  ],
  ["references", (count) => podWith({}, oneApp({ env: references(count) })), 2500, 2501],
  [
    "referenceText",
    (count) =>
      podWith(
        {},
        oneApp({ env: times(count, (index) => ({ name: `V${index}`, value: "mimir:a#".padEnd(900, "k") })) }),
      ),
    250,
    300,
  ],
  [
    "addedMountText",
    (count) =>
      podWith(
        files(1, () => "/".padEnd(1000, "a")),
        { containers: apps(count) },
      ),
    250,
    270,
  ],
  [
    "resourceNames",
    (count) => podWith(undefined, oneApp({ resources: { limits: keyed(count, (index) => [`a.io/${index}`, "1"]) } })),
    100,
    101,
  ],
  ["pathLength", (count) => vaultPod({ "secret-volume-path": "/".padEnd(count, "a") }), 1024, 1025],
  ["folders", folders, 99, 100],
  ["pathDepth", (count) => podWith({ "template-t": "x", "file-t": `${"a/".repeat(count)}t` }), 32, 33],
  ["patchValues", (count) => patched({ exec: { command: times(count, String) } }), 2400, 2500],
  ["patchDepth", (count) => patched(nested(count)), 32, 33],
])(
  "a pod within the limit on %s is admitted, also a second time, and one over it is told which",
  async (limit, podOf, within, over) => {
    const pod = podOf(within);
    const { problems, patch } = await inWebhook(pod);
    expect(problems).toBeUndefined();
    if (limit !== "annotationBytes") expect((await inWebhook(applied(pod, patch))).patch).toEqual([]);
    const { of, remedy } = POD_LIMITS[limit];
    const fault = { code: "MIMIR_LIMIT", reason: expect.stringContaining(of), remedy };
    expect((await inWebhook(podOf(over))).problems).toMatchObject([fault]);
    expect((await admit(podOf(over), policy)).problems).toMatchObject([fault]);
  },
);

test("a pod that opts out is left alone, however large", async () => {
  const pod = podWith({ inject: "false", "template-t": "x".repeat(300_000) }, { containers: apps(2000) });
  expect(await inWebhook(pod)).toEqual({ outcome: "skipped", warnings: [] });
});

test("the patch does not repeat a very long command or cloud variable", async () => {
  const long = "x".repeat(100_000);
  const env = [
    { name: "AWS_WEB_IDENTITY_TOKEN_FILE", value: "/token" },
    { name: "AWS_REGION", value: long },
  ];
  const pod = vaultPod({ "auth-type": "aws" }, oneApp({ command: ["app", long], env: [...env, ...references(1)] }));
  const { patch } = await inWebhook(pod);
  expect(JSON.stringify(patch).length).toBeLessThan(long.length);
  const injected = applied(pod, patch);
  expect(injected.spec.containers[0].command).toEqual(["/.mimir/bin/sh", expect.any(String), "app", long]);
  expect((await inWebhook(injected)).patch).toEqual([]);
});

test("the commands list every problem, also past a limit", async () => {
  expect((await admit(manyUnknownContainers(), policy)).problems).toHaveLength(500);
  const { problems } = await admit(manyStraySettings(4000), policy);
  expect(problems.filter(({ code }) => code === "MIMIR_FILE_UNKNOWN")).toHaveLength(4000);
  expect(problems[0].code).toBe("MIMIR_LIMIT");
});

test("a misspelt inject is refused even when it comes after all the problems that are listed", async () => {
  const pod = podWith({ inject: undefined, ...keyed(50, (index) => [`engine-${index}`, "x"]), injekt: "true" });
  expect((await inWebhook(pod)).outcome).toBe("refused");
});

test("the search for a nearest name reads a bounded number of names, however many are misspelt", () => {
  let read = 0;
  function* names() {
    for (let index = 0; index < 2000; index++, read++) yield `container-${index}`;
  }
  const findings = new Findings();
  const found = times(2000, (index) => findings.nearest("problems", `contaner-${index}`, names()));
  expect(found[0]).toBe("container-0");
  expect(read).toBeLessThan(20_000);
});

test.each([
  ["go", "{{1}}", 10_000, 20_000],
  ["handlebars", "{{a}}", 800, 2000],
])(
  "%s that is too large to check is admitted with a warning, and lint still finds its mistake",
  async (engine, tag, checked, tooMany) => {
    const podOf = (count) => podWith({ "template-t": `${tag.repeat(count)}{{`, "engine-t": engine });
    expect((await inWebhook(podOf(checked))).problems).toMatchObject([{ code: "MIMIR_TEMPLATE_SYNTAX" }]);
    const { outcome, warnings } = await inWebhook(podOf(tooMany));
    expect([outcome, ...warnings.map(describeFault)]).toEqual([
      "injected",
      expect.stringMatching(/^MIMIR_TEMPLATES_UNCHECKED .*template-t: .*mimir lint/),
    ]);
    expect(await refusalOf(podOf(tooMany))).toContain("MIMIR_TEMPLATE_SYNTAX");
  },
);

test.each([
  [{ "template-t": "{{!--}}".repeat(1001), "engine-t": "handlebars" }, "1,000 Handlebars comments with dashes"],
  [{ "template-t": "x", delimiters: `{{ ${"}".repeat(101)}` }, "100 characters in a delimiter"],
])("a template that would take quadratic time to read is refused (%#)", async (settings, limit) => {
  expect(await refusalOf(podWith(settings))).toContain(limit);
});

test("fitting the agent into a pod's resources reads each container's a bounded number of times", async () => {
  const pod = manyQuantities(10);
  const { requests } = pod.spec.containers[0].resources;
  let reads = 0;
  Object.defineProperty(pod.spec.containers[0].resources, "requests", { get: () => ++reads && requests });
  expect((await inWebhook(pod)).problems[0].code).toBe("MIMIR_RESOURCES_EXCEEDED");
  expect(reads).toBeLessThan(40);
});

test("the padding around a quantity does not stay in the webhook's memory", async () => {
  const heapAfter = async (count) => {
    for (let index = 0; index < count; index++)
      await inWebhook(podWith({ "cpu-limit": `1.${1e12 + index}`.padEnd(250_000) }));
    return liveHeap();
  };
  const before = await heapAfter(1);
  expect((await heapAfter(100)) - before).toBeLessThan(10e6);
});

test("the pods that warm the webhook up go through all of admission", async () => {
  const unchecked = expect.objectContaining({ code: "MIMIR_TEMPLATES_UNCHECKED" });
  const whole = { outcome: "injected", warnings: expect.not.arrayContaining([unchecked]) };
  expect(await warmUp(policy)).toMatchObject([whole, whole]);
});

test("the warm-up lets a signal in, and ends on it", async () => {
  const stop = new AbortController();
  setTimeout(() => stop.abort());
  expect(await warmUp(policy, stop.signal)).toEqual([]);
});

test("sorting paths finds the same folders as comparing each with each", () => {
  const dice = new Dice("paths");
  const path = () => ["", ...times(1 + dice.below(3), () => dice.pick(["a", "a-", "a.b", "a0", "b"]))].join("/");
  for (let round = 0; round < 200; round++) {
    const paths = [...new Set(times(12, path))];
    const [enclosing, folders, other] = [enclosingPaths(paths), new Folders(paths), path()];
    for (const each of paths) {
      const outer = paths.filter((folder) => each.startsWith(`${folder}/`)).sort((a, b) => b.length - a.length);
      expect(enclosing.get(each)).toBe(outer[0]);
    }
    expect(folders.has(other)).toBe(paths.some((each) => each.startsWith(`${other}/`)));
  }
});
