import { expect, test } from "vitest";
import { parseImageMapping } from "../../webhook/vault/agent-image.ts";
import { injected, POLICY, warningsOf } from "../support/admission.js";
import { vaultPod } from "../support/vault-pods.js";

const agentImages = { "team.example:5000/vault": "mimir-tools:1", "team.example:5000/vault:2": "mimir-tools:2" };
const policy = { vaultAnnotations: true, agentImages };
const CURL = { "agent-inject-secret-a": "kv/a", "agent-inject-command-a": "curl 127.0.0.1/reload" };

async function imagesOf(settings, own = policy) {
  const pod = await injected(vaultPod(settings), own);
  return pod.spec.initContainers.map(({ image }) => image);
}

test.for([
  ["team.example:5000/vault", "mimir-tools:1"],
  ["team.example:5000/vault:1.15", "mimir-tools:1"],
  ["team.example:5000/vault@sha256:0a", "mimir-tools:1"],
  ["team.example:5000/vault:2", "mimir-tools:2"],
  ["team.example:5000/vault:2@sha256:0a", "mimir-tools:2"],
])("a pod that names %s runs the administrator's %s, and is not told that curl is missing", async ([named, used]) => {
  const settings = { ...CURL, "agent-image": named };
  expect(await imagesOf(settings)).toEqual([used, used]);
  expect(await warningsOf(vaultPod(settings), policy)).toBe("");
});

test.for(["team.example", "team.example:5000/vault-2", "mimir-tools:1", "constructor", "not an image"])(
  "a pod that names %s runs the usual image, and is told so",
  async (named) => {
    const settings = { ...CURL, "agent-image": named };
    expect(await imagesOf(settings)).toEqual([POLICY.agentImage, POLICY.agentImage]);
    expect(await warningsOf(vaultPod(settings), policy)).toMatch(/(?=.*vault\.agentImages)(?=.*has no curl)/s);
  },
);

test("the administrator can make a mapped image the default for these pods", async () => {
  const own = { ...policy, vaultDefaults: { "agent-image": "team.example:5000/vault" } };
  expect(await imagesOf({}, own)).toEqual(["mimir-tools:1", "mimir-tools:1"]);
});

test.for(["a", "a=", "a=b=c", "a=b c"])("--map-agent-image %s is refused", (text) => {
  expect(() => parseImageMapping(text, "--map-agent-image")).toThrow(/--map-agent-image: .* Write it as/);
});
