import { expect, test } from "vitest";
import { busyTemplate, hugeOutputSpec, specOf } from "../support/costly-resources.js";
import { unique, useStore } from "../support/store.js";
import { operatorOn } from "./running-operator.js";

const store = useStore({ database: true });

const templated = (text, more) => ({ target: { templates: { text } }, ...more });

// More text than the main thread compiles.
const PADDING = `{{/* ${"x".repeat(20_000)} */}}`;

function create(cluster, namespace, name, spec) {
  cluster.put("mimirsecrets", namespace, { metadata: { name }, spec });
  return () => cluster.get("mimirsecrets", namespace, name).status?.conditions[0];
}

test.for([
  ["a hundred huge templates", hugeOutputSpec(), "1,048,576 bytes of output"],
  [
    "small Handlebars templates that add up",
    specOf(100, '{{sprig_repeat 20000 "x"}}', "handlebars"),
    "bytes of output",
  ],
  [
    "generated keys that it never prints",
    specOf(10, '{{ range 1000 }}{{ $_ := sprig_genPrivateKey "ed25519" }}{{ end }}'),
    "bytes of output",
  ],
  ["too many parameters", { mimirPath: "api/x", parameters: specOf(2001, "").target.templates }, "spec.parameters"],
  ["too many keys", specOf(2001, "x"), "2,000 keys"],
  [
    "requests that add up",
    { target: { templates: Object.fromEntries(["a", "b"].map((key) => [key, manyPaths(key, 600)])) } },
    "1,000 different requests",
  ],
  [
    "one new secret in each pass",
    templated('{{ range $n := 900 }}{{ if secretOr (print "api/none" $n) "k" "" }}{{ break }}{{ end }}{{ end }}'),
    "250 rounds of requests",
  ],
  [
    "large writes",
    templated('{{ range $n := 20 }}{{ secret "api/x" (print "v=" $n (sprig_repeat 100000 "x")) }}{{ end }}'),
    "bytes of requests",
  ],
])("a MimirSecret with %s fails alone, with the limit and the remedy", async ([, spec, limit]) => {
  const operator = await operatorOn(store);
  await operator.apply(spec, "False");
  expect(operator.condition()).toMatchObject({ reason: "OverBudget", message: expect.stringContaining(limit) });
  expect(operator.condition().message).toMatch(/split it|Look for/);
  expect(operator.secret()).toBeUndefined();
  await expect.poll(operator.events).toEqual(["Warning OverBudget"]);
  await expect.poll(create(operator.cluster, "shop", "other", templated("fine"))).toMatchObject({ status: "True" });
});

function manyPaths(stem, count) {
  return `{{ range $n := ${count} }}{{ secretOr (print "api/${stem}" $n) "k" "" }}{{ end }}`;
}

test("templates that each keep to their own limits share one budget of time", { timeout: 240_000 }, async () => {
  const { cluster } = await operatorOn(store);
  const condition = create(cluster, "shop", "busy", specOf(2000, busyTemplate(2_000_000)));
  await expect.poll(condition, { timeout: 220_000 }).toMatchObject({ reason: "OverBudget" });
  expect(condition().message).toContain("10 seconds of processor time");
});

test("replies count towards the budget, however little of them is printed", async () => {
  const path = `api/${unique("large")}`;
  await store.put(path, { k: "x".repeat(500_000) });
  const operator = await operatorOn(store);
  await operator.apply(
    templated(`{{ range $n := 100 }}{{ len (secret (print "${path}?n" $n) "k") }}{{ end }}`),
    "False",
  );
  expect(operator.condition().message).toContain("8,388,608 bytes of replies");
});

test("a resource that is within its budget but too large to save recovers when its secret shrinks", async () => {
  const path = `api/${unique("large")}`;
  await store.put(path, { k: "x".repeat(600_000) });
  const operator = await operatorOn(store);
  await operator.apply({ mimirPath: path, refreshInterval: "1s" }, "False");
  expect(operator.condition().reason).toBe("Limit");
  await store.put(path, { k: "small" });
  await expect.poll(operator.data).toEqual({ k: "small" });
});

test("a costly template gives the same bytes as a cheap one, and keeps its random values", async () => {
  const path = `api/${unique("app")}`;
  await store.put(path, '{"big": 12345678901234567890, "nested": {"list": [1.50, "é"]}, "turn": "1"}');
  const text = `{{ with secret "${path}" }}{{ .Data | toJSON }}{{ end }} {{ secretOr "api/none" "k" "absent" }}`;
  const templates = { text: text + PADDING, random: "{{ sprig_randAlpha 20 }}" };
  const operator = await operatorOn(store);
  await operator.apply({ refreshInterval: "1s", target: { templates } });
  const { random } = operator.data();
  const cheap = create(operator.cluster, "shop", "cheap", templated(text));
  await expect.poll(cheap).toMatchObject({ status: "True" });
  expect(operator.data().text).toBe(operator.data("cheap").text);
  expect(operator.data().text).toContain("12345678901234567890");
  await operator.stopFirstReplica();
  operator.startReplica();
  await store.put(path, { turn: "2" });
  await expect.poll(operator.data).toEqual({ text: '{"turn":"2"} absent', random });
});

test("a syntax error in a large template leaves the last valid spec in force", async () => {
  const path = `api/${unique("app")}`;
  await store.put(path, { k: "1" });
  const operator = await operatorOn(store);
  await operator.apply(templated(`{{ secret "${path}" "k" }}`, { refreshInterval: "1s" }));
  await operator.apply(templated(`${PADDING}{{ if }}`), "False");
  expect(operator.condition().reason).toBe("TemplateSyntax");
  await store.put(path, { k: "2" });
  await expect.poll(operator.data).toEqual({ text: "2" });
});

test("templates that were edited while no operator ran are rendered by the next one", async () => {
  const operator = await operatorOn(store);
  await operator.apply(templated("old"));
  await operator.stopFirstReplica();
  const applied = operator.apply(templated(`${PADDING}new`));
  operator.startReplica();
  await applied;
  expect(operator.data()).toEqual({ text: "new" });
});

test("past its budget a resource keeps its data, gets new credentials, and recovers with its secret", async () => {
  const role = await store.databaseRole(unique("role"), { ttl: "3s", max: "6s" });
  const path = `api/${unique("size")}`;
  await store.put(path, { size: "3" });
  const templates = {
    user: `{{ secret "database/creds/${role}" "username" }}`,
    text: `{{ sprig_repeat (secret "${path}" "size" | sprig_int) "x" }}`,
  };
  const operator = await operatorOn(store);
  await operator.apply({ refreshInterval: "1s", target: { templates } });
  await store.put(path, { size: "2000000" });
  await expect.poll(operator.condition).toMatchObject({ reason: "OverBudget" });
  await store.put(path, { size: "4" });
  await expect.poll(operator.data).toMatchObject({ text: "xxxx" });
  await store.put(path, { size: "2000000" });
  await expect.poll(operator.condition).toMatchObject({ reason: "OverBudget" });
  const { user } = operator.data();
  await expect.poll(() => operator.data().user).not.toBe(user);
  expect(operator.data().text).toBe("xxxx");
  expect(operator.condition().reason).toBe("OverBudget");
});

test("an edit that is over the budget leaves the Secret as it is, and its lease is still renewed", async () => {
  const role = await store.databaseRole(unique("role"), { ttl: "3s" });
  const operator = await operatorOn(store);
  await operator.apply({ mimirPath: `database/creds/${role}` });
  const data = operator.data();
  await operator.apply(hugeOutputSpec(), "False");
  const { keys } = (await store.call("LIST", `sys/leases/lookup/database/creds/${role}`)).data;
  const lookUp = () => store.call("PUT", "sys/leases/lookup", { lease_id: `database/creds/${role}/${keys[0]}` });
  const renewedAt = async () => Date.parse((await lookUp()).data.last_renewal ?? 0);
  const failedAt = Date.now();
  await expect.poll(renewedAt).toBeGreaterThan(failedAt + 3000);
  expect(operator.data()).toEqual(data);
});

test("another namespace's templates, cheap or costly, do not wait for a thousand busy resources", async () => {
  const { cluster } = await operatorOn(store);
  const busy = Array.from({ length: 1000 }, (_, n) => create(cluster, "noisy", `r${n}`, specOf(20, busyTemplate())));
  const cheap = create(cluster, "shop", "cheap", templated("fine"));
  const costly = create(cluster, "shop", "costly", templated(PADDING));
  await expect.poll(() => [cheap()?.status, costly()?.status]).toEqual(["True", "True"]);
  expect(busy.filter((condition) => condition()).length).toBeLessThan(50);
});

test("a namespace's large resources share a part of the memory, and leave room for other namespaces", {
  timeout: 240_000,
}, async () => {
  const { cluster } = await operatorOn(store, { memoryLimit: 384 * 2 ** 20 });
  const large = specOf(1, '{{ sprig_repeat 700000 "x" }}');
  const first = Array.from({ length: 70 }, (_, n) => create(cluster, "noisy", `r${n}`, large));
  await expect.poll(() => first.every((condition) => condition()), { timeout: 220_000 }).toBe(true);
  const refused = first.map((condition) => condition()).filter(({ status }) => status === "False");
  expect(refused[0]).toMatchObject({ reason: "OverBudget", message: expect.stringContaining("MiB of memory") });
  expect(refused.length).toBeLessThan(30);
  const others = [create(cluster, "shop", "large", large), create(cluster, "noisy", "small", templated("fine"))];
  await expect.poll(() => others.map((condition) => condition()?.status)).toEqual(["True", "True"]);
});
