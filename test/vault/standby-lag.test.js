// A proxy before a real OpenBao stands in for a standby that is behind: one server cannot lag behind itself.
import { beforeAll, expect, test } from "vitest";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { createPod, runningPod } from "../support/pods.js";
import { mimir, scratch } from "../support/scratch.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ pki: true });

beforeAll(() => Promise.all([store.put("secret/app", { k: "v2" }), store.put("api/app", { k: "v1" })]));

const LOOKUP = /sys\/internal\/ui\/mounts\//;
const ALL_BUT_LOGIN = /^(?!.*login)/;
const REFUSALS = {
  403: replyWith(403, { errors: ["permission denied"] }),
  412: replyWith(412, { errors: ["required index state not present"] }),
};

async function standby(only, times, status = 403) {
  const proxy = await startFaultProxy(store);
  let refused = 0;
  const fault = (response, { forward }) => (refused++ < times ? REFUSALS[status](response) : forward());
  return Object.assign(proxy, { only, fault });
}

test.each([
  ["the first look-up", LOOKUP, 1, 403],
  ["the first three look-ups", LOOKUP, 3, 403],
  ["the first read", /secret\/data/, 1, 403],
  ["the first look-up", LOOKUP, 1, 412],
  ["the first read", /secret\/data/, 1, 412],
  ["the token, for longer than a denial is retried", ALL_BUT_LOGIN, 10, 403],
])("init succeeds with one login when a standby refuses %s (%#)", async (_, only, times, status) => {
  const proxy = await standby(only, times, status);
  const role = await store.role(unique("role"), { policy: grant(["secret/data/app"], ["read"]) });
  const pod = await createPod(store, { role, secrets: "secret/app" }, { via: proxy });
  expect((await pod.init()).stderr).not.toContain("MIMIR_DENIED");
  expect(pod.read("secret/app/k")).toBe("v2");
  expect(proxy.count(/login/)).toBe(1);
});

test.each([
  ["an optional secret", '{{ secretOr "secret/app" "k" "fallback" }}', /^v2$/],
  ["a list", '{{ secrets "secret/" }}', /^\[app\]$/],
  ["a certificate", '{{ secret "pki/issue/web?common_name=a.example.test" "certificate" }}', /^-----BEGIN/],
])("a refused look-up does not change %s", async (_, template, expected) => {
  const pod = await createPod(store, { "template-t": template }, { via: await standby(LOOKUP, 1) });
  await pod.init();
  expect(pod.read("t")).toMatch(expected);
});

test("mimir render asks again too", async () => {
  const [proxy, folder] = [await standby(LOOKUP, 1), scratch({ "t.tmpl": '{{ secret "secret/app" "k" }}' })];
  const flags = ["--store-address", proxy.address];
  expect((await mimir(["render", `${folder}/t.tmpl`, ...flags], { VAULT_TOKEN: store.rootToken })).stdout).toBe("v2");
});

test("a path that really is denied fails init after a few more requests", async () => {
  const proxy = await startFaultProxy(store);
  const role = await store.role(unique("role"), { policy: grant(["secret/data/other"]) });
  const message = await (await createPod(store, { role, secrets: "secret/app" }, { via: proxy })).failure();
  expect(message).toContain('path "secret/data/app"');
  expect(proxy.count(/secret\/data\/app/)).toBeLessThanOrEqual(5);
});

test("a running agent does not repeat a denied read within one refresh", async () => {
  const proxy = await startFaultProxy(store);
  const role = await store.role(unique("role"));
  const pod = await runningPod(store, { role, secrets: "api/app", refresh: "never" }, { via: proxy });
  await store.role(role, { policy: grant(["api/other"]) });
  const before = proxy.requests.length;
  pod.agent.signal("SIGHUP");
  await expect.poll(() => pod.agent.stderr).toContain("MIMIR_DENIED");
  const lines = proxy.requests.slice(before).map(({ line }) => line);
  expect(lines.slice(0, 3)).toEqual([
    "GET sys/internal/ui/mounts/api/app",
    "GET api/app",
    "GET auth/token/lookup-self",
  ]);
});

test("absent optional secrets are not asked for again once the token has proved to be known", async () => {
  const proxy = await standby(LOOKUP, Infinity);
  const template =
    '{{ with secretOr "api/none" "k" "next" }}{{ secretOr (printf "api/%s" .) "k" "fallback" }}{{ end }}';
  const pod = await createPod(store, { "template-t": template }, { via: proxy });
  await pod.init();
  expect([pod.read("t"), proxy.count(/^GET api\/next/)]).toEqual(["fallback", 1]);
});

test("a KV list without keys is not taken for an empty one", async () => {
  const proxy = await startFaultProxy(store);
  const replies = [{ data: { message: "later" } }, { data: { keys: ["app"] } }];
  Object.assign(proxy, { only: /^GET api/, fault: (response) => replyWith(200, replies.shift())(response) });
  const pod = await createPod(store, { "template-t": '{{ secrets "api/" }}' }, { via: proxy });
  await pod.init();
  expect(pod.read("t")).toBe("[app]");
});
