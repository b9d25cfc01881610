import { beforeAll, expect, test } from "vitest";
import { under } from "../support/vault-oddities.js";
import { run, until } from "./support/commands.js";
import { installMimir } from "./support/mimir.js";
import { container, podHandle } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { store } from "./support/store.js";

beforeAll(() => installMimir({ vaultAnnotations: true }));

async function createPod({ name: namespace }, name, annotations) {
  const input = {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name, annotations: under("vault.hashicorp.com/", { "agent-inject": "true", ...annotations }) },
    spec: { containers: [container()], terminationGracePeriodSeconds: 1 },
  };
  await run("kubectl", ["create", `--namespace=${namespace}`, "--filename=-"], { input });
  return podHandle(namespace, name);
}

test("a pod logs in with an AppRole from a read-only Secret, and its sidecar logs in again", async () => {
  const project = await newProject();
  const [mount, path] = [`auth/${project.name}`, await project.secret("till", { pin: "4711" })];
  await store("POST", `sys/${mount}`, { type: "approle" });
  await store("POST", `${mount}/role/till`, { token_policies: [project.name] });
  const stringData = {
    rid: (await store("GET", `${mount}/role/till/role-id`)).data.role_id,
    sid: (await store("POST", `${mount}/role/till/secret-id`, {})).data.secret_id,
  };
  await project.apply({ apiVersion: "v1", kind: "Secret", metadata: { name: "till-login" }, stringData });
  const pod = await createPod(project, "till", {
    "agent-inject-template-pin": `{{ with secret "${path}" }}{{ .Data.data.pin }}{{ end }}`,
    "agent-inject-token": "true",
    "template-static-secret-render-interval": "2s",
    "auth-type": "approle",
    "auth-path": mount,
    "agent-extra-secret": "till-login",
    "auth-config-role-id-file-path": "/vault/custom/rid",
    "auth-config-secret-id-file-path": "/vault/custom/sid",
  });
  await pod.started();
  expect(await pod.read("/vault/secrets/pin")).toBe("4711");
  expect(await pod.logs("mimir-init")).not.toMatch(/"level":"(warn|error)"/);
  await store("POST", "auth/token/revoke", { token: await pod.read("/vault/secrets/token") });
  await project.secret("till", { pin: "0815" });
  await until("the new pin", async () => (await pod.read("/vault/secrets/pin")) === "0815");
});

// The store has no aws auth. That its refusal is the pod's error shows that the request was signed, with no cloud asked.
test("the kubelet gives the agent the keys that are in the pod's annotations", async () => {
  const pod = await createPod(await newProject(), "keys", {
    role: "till",
    "auth-type": "aws",
    "auth-config-access-key": "AKIAEXAMPLE",
    "auth-config-secret_key": "hush",
  });
  expect(await pod.failure()).toMatch(/MIMIR_LOGIN_REFUSED auth\/aws\/login: .*aws auth is mounted at auth\/aws/);
  expect(JSON.stringify((await pod.get()).spec)).not.toContain("hush");
});
