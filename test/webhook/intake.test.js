import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { BACKLOG_LIMIT, Intake } from "../../webhook/http/intake.ts";
import { mutate } from "../../webhook/http/mutate.ts";
import { whyUnread } from "../../webhook/http/review.ts";
import { skim } from "../../webhook/http/skim.ts";
import { POLICY, podWith } from "../support/admission.js";
import { liveHeap } from "../support/heap.js";
import { reviewBody } from "../support/worst-reviews.js";

const SIZE = 4 * 2 ** 20;
const large = (namespace, pod = podWith()) => Buffer.from(String(reviewBody("/mutate", pod, namespace)).padEnd(SIZE));
const LOG = { debug() {}, warn() {} };

/** A stream stands in for the request, so that the test decides when each review leaves the backlog. */
function arrive(intake, body, { breaksOff = false, inPieces = false } = {}) {
  const request = Object.assign(new PassThrough(), { headers: { "content-length": `${body.length}` } });
  const arrival = new Promise((resolve) => intake.read(request, (error, read) => resolve(error ?? read)));
  if (breaksOff) request.write(body.subarray(0, SIZE / 2), () => setImmediate(() => request.destroy(new Error())));
  else if (inPieces) request.write(body.subarray(0, 70_000), () => request.end(body.subarray(70_000)));
  else request.end(body);
  return arrival;
}

test("a namespace with a full backlog has only its own large reviews turned away, until there is room", async () => {
  const [intake, body, waiting] = [new Intake(), large("busy"), []];
  expect(await arrive(intake, body, { breaksOff: true })).toMatchObject({ statusCode: 400 });
  while (waiting.length < BACKLOG_LIMIT / SIZE) waiting.push(await arrive(intake, body));
  const obstacle = async (next) => whyUnread((await arrive(intake, next)).open());
  expect(whyUnread(waiting.at(-1).open())).toBeUndefined();
  expect(await obstacle(body)).toMatchObject({ code: "MIMIR_LIMIT", place: "namespace busy" });
  expect(await obstacle(large("other"))).toBeUndefined();
  expect(await obstacle(reviewBody("/mutate", podWith(), "busy"))).toBeUndefined();
  waiting[0].release();
  expect(await obstacle(body)).toBeUndefined();
});

test("many namespaces together cannot fill the memory, and any other still has room for one large review", async () => {
  const intake = new Intake();
  const isRead = ({ release }) => release !== undefined;
  const waiting = [];
  for (let team = 0; team < 10; team++) {
    const body = large(`team-${team}`);
    for (let sent = 0; sent < BACKLOG_LIMIT / SIZE; sent++) waiting.push(await arrive(intake, body));
  }
  expect(waiting.filter(isRead).length * SIZE).toBeLessThan(128 * 2 ** 20);
  const obstacle = async (next) => whyUnread((await arrive(intake, next)).open());
  expect(await obstacle(large("other"))).toBeUndefined();
  expect(await obstacle(large("other"))).toMatchObject({ code: "MIMIR_LIMIT" });
  expect(await obstacle(reviewBody("/mutate", podWith(), "team-0"))).toBeUndefined();
  for (const { release } of waiting) release?.();
  expect(await obstacle(large("other"))).toBeUndefined();
});

test("a pod that opts out passes a full backlog", async () => {
  const intake = new Intake();
  for (let sent = 0; sent < BACKLOG_LIMIT / SIZE; sent++) await arrive(intake, large("busy"));
  const outcome = async (pod) => (await mutate((await arrive(intake, large("busy", pod))).open(), POLICY, LOG)).outcome;
  expect([await outcome(podWith({ inject: "false" })), await outcome(podWith())]).toEqual(["skipped", "refused"]);
});

const [OURS, THEIRS, BAO] = [
  "mimir.norncorp.com/inject",
  "vault.hashicorp.com/agent-inject",
  "bao.openbao.org/agent-inject",
];

test.each([
  ["after a long annotation", { [BAO]: "false", long: "x".repeat(100_000), [OURS]: "true" }],
  ["with a padded value", { [OURS]: "true".padEnd(100), [THEIRS]: "false" }],
  ["with a misspelt value", { [THEIRS]: "ture" }],
  ["with a misspelt name", { "mimir.norncorp.com/injekt": "true", [THEIRS]: "false" }, false],
])(
  "a pod that opts in %s is not passed over when the backlog is full",
  async (_, annotations, vaultAnnotations = true) => {
    const [intake, filler] = [new Intake(), large("busy")];
    for (let sent = 0; sent < BACKLOG_LIMIT / SIZE; sent++) await arrive(intake, filler);
    const body = large("busy", { ...podWith(), metadata: { annotations } });
    const request = (await arrive(intake, body, { inPieces: true })).open();
    expect((await mutate(request, { ...POLICY, vaultAnnotations }, LOG)).outcome).toBe("refused");
  },
);

test("a small review that waits for its turn takes little more memory than its text", async () => {
  const body = reviewBody("/mutate", podWith({}, { imagePullSecrets: Array(20_000).fill({}) }), "busy");
  const [intake, before, waiting] = [new Intake(), liveHeap(), []];
  while (waiting.length < 100) waiting.push(await arrive(intake, body));
  expect(liveHeap() - before).toBeLessThan(3 * waiting.length * body.length);
  expect(waiting[0].namespace).toBe("busy");
  expect(waiting[0].open().object.spec.imagePullSecrets).toHaveLength(20_000);
});

test("skimming drops the old object and managedFields, and no text that only looks like them", () => {
  const annotations = { managedFields: '"oldObject":{ \\', 'a"oldObject': { kept: ["]}\\", "é"] } };
  const review = (unread) => ({
    object: { managedFields: unread && [unread], annotations },
    oldObject: unread,
    last: 1,
  });
  expect(JSON.parse(skim(Buffer.from(JSON.stringify(review(annotations))), 100).text)).toEqual(review(null));
});
