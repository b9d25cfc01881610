import { expect, test } from "vitest";
import { terms } from "../../base/terms.ts";
import { injected } from "../support/admission.js";
import { autoAuth, configuredPod, inBoth, template } from "../support/agent-configs.js";
import { doctorOn, object, pod } from "./doctor-cluster.js";

async function doctorWith(text, objects = {}) {
  const { metadata, spec } = await injected(configuredPod(), { vaultAnnotations: true });
  const running = await pod("web");
  const pods = [{ ...running, spec, metadata: { ...running.metadata, annotations: metadata.annotations } }];
  return doctorOn({ pods, configmaps: text ? [object("agent", { data: inBoth(text) })] : [], ...objects }, "web");
}

test("doctor reads the configuration from the cluster, and names the line of a mistake", async () => {
  expect(await doctorWith(autoAuth())).toMatch(/^ok templates The configuration in the ConfigMap agent is sound/m);
  const text = await doctorWith(autoAuth() + template("/etc/a", "a"));
  expect(text).toMatch(/^failed templates MIMIR_PATH_INVALID config.hcl:6:3/m);
  expect(text).toMatch(/^skipped login /m);
  expect(await doctorWith(undefined)).toMatch(/^failed templates MIMIR_CONFIG_MISSING .*shop\/agent does not exist/m);
});

test("doctor says so when it may not read the ConfigMap", async () => {
  const text = await doctorWith(autoAuth(), { forbidden: ["configmaps"] });
  expect(text).toMatch(/^skipped templates .*get configmaps in shop/m);
  expect(text).toMatch(/^skipped login .*configuration was not read/m);
});

test("the remedies for its login are worded for the configuration, and not for annotations", async () => {
  expect(await doctorWith(autoAuth())).toMatch(/^skipped login You may not create serviceaccounts\/token/m);
  expect(terms().role).toBe("the method's config.role");
});
