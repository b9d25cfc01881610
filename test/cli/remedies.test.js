import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { ANNOTATION_TERMS, useTerms } from "../../base/terms.ts";
import { LocalPod } from "../../cli/demo/local-pod.ts";
import { CLASS_TERMS } from "../../csi/terms.ts";
import { newPod, startProvider } from "../csi/running-provider.js";
import { memoryCluster } from "../operator/memory-cluster.js";
import { injected, podWith } from "../support/admission.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { createPod } from "../support/pods.js";
import { finished, MIMIR, mimir, owned, scratch, startMimir } from "../support/scratch.js";
import { grant, useStore } from "../support/store.js";
import { vaultPod } from "../support/vault-pods.js";

const store = useStore();
const tlsStore = useStore({ tls: true });

/** The same three mistakes, each as this kind of user makes it and as its remedy must name it. */
function mistakes({ role, authPath, namespace }) {
  return [
    ["an unknown role", role],
    ["an auth method that is not mounted", authPath],
    ["an unknown namespace", namespace],
  ];
}

const silentStore = async () => Object.assign(await startFaultProxy(store), { fault: () => {} });

describe("a pod with Mimir's annotations", () => {
  test.each(
    mistakes({
      role: [{ role: "nobody" }, "name another in the role annotation."],
      authPath: [{ "auth-path": "nowhere" }, "set auth-path."],
      namespace: [{ "store-namespace": "nowhere" }, "Check store-namespace."],
    }),
  )("is told which to change for %s", async (_, [settings, remedy]) => {
    expect(await (await createPod(store, { secrets: "api/x", ...settings })).failure()).toContain(remedy);
  });
});

describe.each(["vault.hashicorp.com/", "openbao.org/"])("a pod with annotations under %s", (prefix) => {
  async function failureOf(settings, storeAddress = store.address) {
    const manifest = vaultPod({ "agent-inject-secret-a": "api/x", ...settings }, {}, prefix);
    const admitted = await injected(manifest, { vaultAnnotations: true, storeAddress });
    const pod = new LocalPod(admitted, { root: scratch(), mimir: MIMIR, reviewer: store.reviewer });
    return (await finished(owned(pod.start("mimir-init")))).stderr;
  }

  test.each(
    mistakes({
      role: [{ role: "nobody" }, `name another in ${prefix}role.`],
      authPath: [{ "auth-path": "auth/nowhere" }, `set ${prefix}auth-path.`],
      namespace: [{ namespace: "nowhere" }, `Check ${prefix}namespace.`],
    }),
  )("is told which to change for %s", async (_, [settings, remedy]) => {
    expect(await failureOf(settings)).toContain(remedy);
  });

  test("is told of its own annotation for a CA, and of Mimir's in full for more time", async () => {
    expect(await failureOf({}, tlsStore.address)).toContain(`Give its CA in ${prefix}ca-cert or the chart's`);
    const slow = await failureOf({ "mimir.norncorp.com/startup-timeout": "1s" }, (await silentStore()).address);
    expect(slow).toContain("raise mimir.norncorp.com/startup-timeout.");
  });
});

describe("a MimirSecret", () => {
  test.each(
    mistakes({
      role: [{ role: "nobody" }, "name another in spec.role."],
      authPath: [{ store: { authPath: "nowhere" } }, "set spec.store.authPath."],
      namespace: [{ store: { namespace: "nowhere" } }, "Check spec.store.namespace."],
    }),
  )("is told which field to change for %s", async (_, [fields, remedy]) => {
    const { cluster } = await memoryCluster((account) => store.reviewer.issue(account));
    const spec = { mimirPath: "api/x", ...fields };
    cluster.patch("mimirsecrets", "shop", "app", { metadata: { name: "app" }, spec });
    startMimir(["operator", `--store-address=${store.address}`], { KUBECONFIG: process.env.KUBECONFIG });
    await expect.poll(() => cluster.get("mimirsecrets", "shop", "app").status?.conditions[0].message).toContain(remedy);
  });
});

describe("a SecretProviderClass", () => {
  test.each(
    mistakes({
      role: [{ roleName: "nobody" }, "name another in the class's roleName."],
      authPath: [{ mimirAuthMountPath: "nowhere" }, "set the class's mimirAuthMountPath."],
      namespace: [{ mimirNamespace: "nowhere" }, "Check the class's mimirNamespace."],
    }),
  )("is told which parameter to change for %s", async (_, [parameters, remedy]) => {
    // The provider runs in this process, so its terms are set here as `mimir csi` sets them.
    useTerms(CLASS_TERMS);
    onTestFinished(() => useTerms(ANNOTATION_TERMS));
    const { mount } = await startProvider(store);
    const objects = [{ objectName: "a", secretPath: "api/x" }];
    await expect(mount(newPod(), { objects, ...parameters })).rejects.toThrow(remedy);
  });

  test.each([
    ['{{ plugin "a" }}', "Run the program outside the template, on its output."],
    ['{{ mustEnv "A" }}', "only a template of an injected pod has any. Keep the value in the store,"],
  ])("is sent to no setting of an agent's for %s", async (template, remedy) => {
    const { mount } = await startProvider(store);
    await expect(mount(newPod(), { objects: [{ objectName: "a", template }] })).rejects.toThrow(remedy);
  });
});

describe.each(["render", "run"])("mimir %s", (command) => {
  async function failureOf(flags, env = {}, annotations = {}) {
    const pod = JSON.stringify(podWith({ secrets: "secret/x", ...annotations }));
    const folder = scratch({ pod, template: '{{ secret "secret/x" "k" }}' });
    const input =
      command === "run"
        ? ["-f", join(folder, "pod"), "--out", join(folder, "out"), "--once"]
        : [join(folder, "template")];
    const { stderr } = await mimir([command, ...input, ...flags], { MIMIR_TOKEN: store.rootToken, ...env });
    return stderr;
  }

  test("advises its own flag after a timeout", async () => {
    const stderr = await failureOf(["--store-address", (await silentStore()).address, "--timeout", "1s"]);
    expect(stderr).toMatch(/Timed out after 1s.*raise --timeout\./);
  });

  test("names a token that the store refuses, also with a short timeout", async () => {
    const failure = () => failureOf(["--store-address", store.address, "--timeout", "1s"], { MIMIR_TOKEN: "ended" });
    // Repeated, since a busy machine may really get no answer within the second.
    await expect.poll(failure, { timeout: 20_000 }).toContain("The store does not accept your token");
  });

  test("names the flag or the variable that gave an unknown namespace", async () => {
    const flags = ["--store-address", store.address, "--store-namespace", "nowhere"];
    expect(await failureOf(flags)).toContain("Check --store-namespace.");
    expect(await failureOf([], { BAO_ADDR: store.address, BAO_NAMESPACE: "nowhere" })).toContain(
      "Check BAO_NAMESPACE.",
    );
  });

  test("names its flag and the shell's variable for a CA", async () => {
    expect(await failureOf([], { BAO_ADDR: tlsStore.address })).toContain("in --store-ca-cert or BAO_CACERT,");
  });

  test("speaks of the token, and of no role, when a read is denied", async () => {
    await store.call("PUT", "sys/policies/acl/other", { policy: grant(["secret/data/other"]) });
    const { auth } = await store.call("POST", "auth/token/create", { policies: ["other"] });
    const stderr = await failureOf(["--store-address", store.address], { MIMIR_TOKEN: auth.client_token });
    expect(stderr).toContain("does not let this token read it. Give the token a policy");
  });

  if (command === "run") {
    test("names the annotation that gave an unknown namespace", async () => {
      const stderr = await failureOf(["--store-address", store.address], {}, { "store-namespace": "nowhere" });
      expect(stderr).toContain("Check store-namespace.");
    });
  }
});

test.each(["absent", "/elsewhere/absent"])("mimir render says where it looks for the file %s", async (name) => {
  const folder = scratch({ secrets: "a/b: {c: d}", template: `{{ file "${name}" }}` });
  const { stderr } = await mimir(["render", join(folder, "template"), "--secrets", join(folder, "secrets")]);
  expect(stderr).toContain(`in ${folder}.`);
  expect(stderr).not.toMatch(/ConfigMap|\/mnt/);
});
