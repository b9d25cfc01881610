import { describe, expect, test } from "vitest";
import { admit } from "../../webhook/admit.ts";
import { container, injected, POLICY, podWith, prefixed, refusalOf } from "../support/admission.js";
import { vaultPod } from "../support/vault-pods.js";

const ON = { vaultAnnotations: true };
const UNREADY = { "unready-on-expiry": "true" };
const THEIRS = { httpGet: { port: 9000 } };
const pod = (settings) => podWith({ secrets: "a/b", ...settings });
const agentOf = async (manifest, policy) => container(await injected(manifest, { ...ON, ...policy }), "mimir-agent");
const patching = (...operations) => ({ "agent-json-patch": JSON.stringify(operations) });

test.each([
  ["sidecar mode", pod()],
  ["single mode", pod({ mode: "single" })],
  ["vault-k8s's annotations", vaultPod()],
  ["agent-pre-populate off", vaultPod({ "agent-pre-populate": "false" })],
])("with %s the agent reports by a shell probe that cannot restart it or hold the pod back", async (_, manifest) => {
  const result = await injected(manifest, ON);
  const { livenessProbe, readinessProbe, startupProbe } = container(result, "mimir-agent");
  expect([livenessProbe.exec.command[0], livenessProbe.failureThreshold]).toEqual(["/bin/busybox", 2147483647]);
  // Kubernetes refuses a probe on an ordinary init container.
  expect([readinessProbe, startupProbe, container(result, "mimir-init")?.livenessProbe]).toEqual(Array(3).fill());
});

test.each([
  [undefined, false, false],
  ["false", true, false],
  ["true", false, true],
])(
  "with events %s and the administrator's default %s, the probe's presence is %s",
  async (events, agentEvents, has) => {
    for (const manifest of [pod({ events }), vaultPod(prefixed({ events }))])
      expect("livenessProbe" in (await agentOf(manifest, { agentEvents }))).toBe(has);
  },
);

describe("unready-on-expiry", () => {
  test.each([[pod(UNREADY)], [vaultPod(prefixed(UNREADY))]])("adds a probe with no initial delay", async (manifest) => {
    expect(Object.keys((await agentOf(manifest)).readinessProbe)).toEqual([
      "exec",
      "timeoutSeconds",
      "periodSeconds",
      "failureThreshold",
    ]);
  });

  test.each([
    [pod({ ...UNREADY, mode: "init" }), /No agent stays .*sidecar or the single mode/],
    [vaultPod({ ...prefixed(UNREADY), "agent-pre-populate-only": "true" }), /No agent stays .*agent-pre-populate-only/],
    [
      vaultPod({ ...prefixed(UNREADY), ...patching({ op: "add", path: "/readinessProbe", value: THEIRS }) }),
      /agent-json-patch sets/,
    ],
  ])("is refused where it cannot work", async (manifest, message) => {
    expect(await refusalOf(manifest, ON)).toMatch(message);
  });
});

describe("a JSON patch", () => {
  test.each(["add", "replace"])("that sets a liveness probe by %s gets exactly that, and a note", async (op) => {
    const manifest = vaultPod(patching({ op, path: "/livenessProbe", value: THEIRS }));
    expect((await agentOf(manifest)).livenessProbe).toEqual(THEIRS);
    expect(await admit(manifest, { ...POLICY, ...ON })).toMatchObject({
      warnings: [],
      notes: [{ code: "MIMIR_NO_EVENTS", place: "vault.hashicorp.com/agent-json-patch" }],
    });
  });

  test("cannot turn the reports into restarts", async () => {
    const manifest = vaultPod(patching({ op: "replace", path: "/livenessProbe/failureThreshold", value: 3 }));
    expect(await refusalOf(manifest, ON)).toMatch(/does not fit mimir-agent/);
  });
});

describe("on a second call", () => {
  test("the API server's defaults are left alone", async () => {
    const once = await injected(pod(UNREADY));
    for (const field of ["livenessProbe", "readinessProbe"]) container(once, "mimir-agent")[field].successThreshold = 1;
    expect((await admit(once, POLICY)).patch).toEqual([]);
  });

  test("the probes follow the annotations", async () => {
    const once = await injected(pod());
    Object.assign(once.metadata.annotations, prefixed({ events: "false", ...UNREADY }));
    expect(Object.keys(await agentOf(once)).filter((key) => key.endsWith("Probe"))).toEqual(["readinessProbe"]);
  });

  test("another webhook's probe stays as it is, and a lowered threshold on ours does not", async () => {
    const [replaced, lowered] = [await injected(pod()), await injected(pod())];
    container(replaced, "mimir-agent").livenessProbe = THEIRS;
    container(lowered, "mimir-agent").livenessProbe.failureThreshold = 3;
    expect((await agentOf(replaced)).livenessProbe).toEqual(THEIRS);
    expect((await agentOf(lowered)).livenessProbe.failureThreshold).toBe(2147483647);
  });
});
