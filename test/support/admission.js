import jsonPatch from "fast-json-patch";
import { describeFault } from "../../base/errors.ts";
import { decodePlan } from "../../plan/encoding.ts";
import { admit } from "../../webhook/admit.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";

export const POLICY = { ...DEFAULT_POLICY, storeAddress: "https://bao.example.test:8200" };

export const prefixed = (settings) =>
  Object.fromEntries(
    Object.entries(settings).flatMap(([name, value]) =>
      value === undefined ? [] : [[`mimir.norncorp.com/${name}`, value]],
    ),
  );

/** An opted-in pod. `settings` are annotations without their prefix. */
export function podWith(settings = { secrets: "secret/app" }, spec = {}) {
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name: "web", namespace: "default", annotations: prefixed({ inject: "true", ...settings }) },
    spec: { containers: [{ name: "app", image: "app:1" }], ...spec },
  };
}

export const applied = (pod, patch) =>
  jsonPatch.applyPatch(pod, JSON.parse(JSON.stringify(patch)), true, false).newDocument;

/** The pod as the API server would store it. */
export async function injected(pod, policy = {}) {
  const verdict = await admit(pod, { ...POLICY, ...policy });
  if (verdict.outcome !== "injected")
    throw new Error(`${verdict.outcome}: ${verdict.problems?.map(describeFault).join("\n")}`);
  return applied(pod, verdict.patch);
}

export async function refusalOf(pod, policy = {}) {
  const verdict = await admit(pod, { ...POLICY, ...policy });
  if (verdict.outcome !== "refused") throw new Error(`The pod was ${verdict.outcome}`);
  return verdict.problems.map(describeFault).join("\n");
}

export async function warningsOf(pod, policy = {}) {
  return (await admit(pod, { ...POLICY, ...policy })).warnings.map(describeFault).join("\n");
}

export const container = (pod, name) =>
  [...(pod.spec.initContainers ?? []), ...pod.spec.containers].find((each) => each.name === name);

export const initOrder = (pod) => pod.spec.initContainers.map(({ name }) => name);

export const planIn = (pod, name = "mimir-init") =>
  decodePlan(Object.fromEntries(container(pod, name).env.map(({ name, value }) => [name, value])));
