import { describe, expect, test } from "vitest";
import { admit } from "../../webhook/admit.ts";
import { parseVaultDefault } from "../../webhook/vault/settings.ts";
import { container, injected, POLICY, planIn, refusalOf, warningsOf } from "../support/admission.js";
import { VAULT, vaultPod } from "../support/vault-pods.js";

const ON = { vaultAnnotations: true };
const AGENTS = ["mimir-init", "mimir-agent"];

const APPROLE = {
  role: undefined,
  "auth-type": "approle",
  "auth-path": "auth/east",
  "agent-extra-secret": "login",
  "auth-config-role-id-file-path": "/vault/custom/rid",
  "auth-config-secret_id_file_path": "/vault/custom/sid",
};
const AWS = { "auth-type": "aws", "auth-path": "auth/aws", "auth-config-type": "iam" };
const AZURE = { "auth-type": "azure", "auth-config-resource": "https://management.azure.com/" };
const GCP = { "auth-type": "gcp", "auth-config-type": "iam" };

test.each([
  [APPROLE, { path: "east", method: { type: "approle", secretIdFile: "/vault/custom/sid" } }],
  [AWS, { path: "aws", role: "default", method: { type: "aws" } }],
  [AZURE, { path: "azure", method: { type: "azure" } }],
])("%j is admitted with no warning, needs a newer agent, and gets no token of Mimir's", async (settings, auth) => {
  const pod = await injected(vaultPod(settings), ON);
  expect(await planIn(pod)).toMatchObject({ version: 2, auth });
  expect(JSON.stringify(pod.spec)).not.toMatch(/mimir-token|--token-file/);
  expect(await warningsOf(vaultPod(settings), ON)).toBe("");
});

test("Kubernetes auth still runs under an older agent, also where metadata servers are allowed", async () => {
  expect((await planIn(await injected(vaultPod(), { ...ON, allowMetadataServer: true }))).version).toBe(1);
});

test.each([
  [{ "auth-type": "ldap", "auth-config-username": "me" }, /auth-type: .*not with "ldap".*inject: "false"/],
  [{ ...AWS, "auth-config-type": "ec2" }, /auth-config-type: .*type iam/],
  [{ ...AWS, role: undefined }, /\/role: It is missing/],
  [{ ...GCP, "auth-config-type": "gce" }, /auth-config-type: .*vault.allowMetadataServer/],
  [{ ...APPROLE, "auth-config-secret_id_file_path": "/etc/sid" }, /secret_id_file_path: .*agent-extra-secret/],
  [{ ...APPROLE, "auth-config-role-id-file-path": 1 }, /role-id-file-path: .*quotes/],
  [{ "auth-type": "cert" }, /auth-type: .*client-cert/],
])("%j is refused once, with the way out", async (settings, message) => {
  const pod = vaultPod(settings);
  expect((await refusalOf(pod, ON)).split("\n")).toEqual([expect.stringMatching(message)]);
  expect(await warningsOf(pod, ON)).toBe("");
});

test.each([
  [{ ...APPROLE, "auth-config-secret-id-file-paht": "a" }, /Did you mean secret_id_file_path/],
  [{ ...AWS, "auth-config-colour": "red" }, /goes to the aws auth method.*keys are access_key, /],
  [{ "auth-config-type": "iam" }, /goes to the kubernetes auth method.*Check the auth type/],
])("an unknown key in %j gets no false advice", async (settings, advice) => {
  const warnings = await warningsOf(vaultPod(settings), ON);
  expect(warnings).toMatch(advice);
  expect(warnings).not.toMatch(/vault-k8s ignores|Remove it/);
});

test("the administrator's default keys reach the pods whose method has them, and trouble no other", async () => {
  const policy = {
    ...ON,
    vaultDefaults: Object.fromEntries([parseVaultDefault("auth-config-header_value=id", "flag")]),
  };
  expect((await planIn(await injected(vaultPod(AWS), policy))).auth.method.serverId).toBe("id");
  expect(await warningsOf(vaultPod(), policy)).toBe("");
  expect(() => parseVaultDefault("auth-config-secret-key=hush", "flag")).toThrow(/^(?!.*hush).*is a secret/);
});

test.each([
  [
    { ...AWS, "auth-config-access-key": "hush", "auth-config-secret_key": "hush" },
    "secret_key",
    "AWS_SECRET_ACCESS_KEY",
  ],
  [{ ...GCP, "auth-config-credentials": '{"private_key": "hush"}' }, "credentials", "GOOGLE_CREDENTIALS"],
])("a secret in %j is not copied into the pod's spec", async (settings, key, name) => {
  const pod = await injected(vaultPod(settings), ON);
  const valueFrom = { fieldRef: { fieldPath: `metadata.annotations['${VAULT}auth-config-${key}']` } };
  expect(container(pod, "mimir-agent").env).toContainEqual({ name, valueFrom });
  expect(JSON.stringify(pod.spec)).not.toContain("hush");
});

/** What a cloud's webhook does: each container and init container gets the variables and the mount that it lacks. */
function cloudWebhook(variables, mountPath) {
  const mutate = (original) => {
    const pod = structuredClone(original);
    const add = (list = [], item) => (list.some(({ name }) => name === item.name) ? list : [...list, item]);
    const projected = { sources: [{ serviceAccountToken: { path: "token", audience: "cloud" } }] };
    pod.spec.volumes = add(pod.spec.volumes, { name: "cloud", projected });
    for (const each of [...(pod.spec.initContainers ?? []), ...pod.spec.containers]) {
      for (const [name, value] of Object.entries(variables)) each.env = add(each.env, { name, value });
      each.volumeMounts = add(each.volumeMounts, { name: "cloud", mountPath, readOnly: true });
    }
    return pod;
  };
  return { mutate, variables, mountPath };
}

const EKS = "/var/run/secrets/eks.amazonaws.com/serviceaccount";
const PODS = "/var/run/secrets/pods.eks.amazonaws.com/serviceaccount";

describe.each([
  [
    "IRSA",
    AWS,
    cloudWebhook({ AWS_ROLE_ARN: "arn", AWS_WEB_IDENTITY_TOKEN_FILE: `${EKS}/token`, AWS_REGION: "r" }, EKS),
  ],
  [
    "EKS Pod Identity",
    AWS,
    cloudWebhook(
      { AWS_CONTAINER_CREDENTIALS_FULL_URI: "uri", AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: `${PODS}/token` },
      PODS,
    ),
  ],
  [
    "Azure Workload Identity",
    AZURE,
    cloudWebhook(
      { AZURE_CLIENT_ID: "c", AZURE_TENANT_ID: "t", AZURE_FEDERATED_TOKEN_FILE: "/azure/wi/token" },
      "/azure/wi",
    ),
  ],
  ["Google's federation", GCP, cloudWebhook({ GOOGLE_APPLICATION_CREDENTIALS: "/google/config.json" }, "/google")],
])("%s", (_, settings, { mutate, variables, mountPath }) => {
  const mimir = (pod) => injected(pod, ON);

  test.each([
    ["before Mimir's", async (pod) => mimir(mutate(pod))],
    ["after Mimir's", async (pod) => mutate(await mimir(pod))],
    ["before and after", async (pod) => mutate(await mimir(mutate(pod)))],
  ])("reaches the agent once when its webhook runs %s", async (_, admission) => {
    const pod = await admission(vaultPod(settings));
    for (const { env, volumeMounts } of AGENTS.map((name) => container(pod, name))) {
      expect(env.filter(({ name }) => name in variables).map(({ name, value }) => [name, value])).toEqual(
        Object.entries(variables),
      );
      expect(volumeMounts.filter(({ name }) => name === "cloud")).toEqual([
        { name: "cloud", mountPath, readOnly: true },
      ]);
    }
    expect((await admit(pod, { ...POLICY, ...ON })).patch).toEqual([]);
    expect((await planIn(pod)).sharing.readable).not.toContain(mountPath);
  });

  test("reaches an agent whose login is in a ConfigMap", async () => {
    const pod = await mimir(mutate(vaultPod({ role: undefined, "agent-configmap": "hcl" })));
    expect(container(pod, "mimir-init").env.map(({ name }) => name)).toEqual(
      expect.arrayContaining(Object.keys(variables)),
    );
  });

  test("is not copied to an agent that logs in as the service account", async () => {
    expect(JSON.stringify(container(await mimir(mutate(vaultPod())), "mimir-agent"))).not.toContain(mountPath);
  });
});

test("the app's own keys are not copied to the agent", async () => {
  const env = ["AWS_SECRET_ACCESS_KEY", "AWS_WEB_IDENTITY_TOKEN_FILE", "GOOGLE_APPLICATION_CREDENTIALS"].map(
    (name) => ({
      name,
      value: "/own",
    }),
  );
  const copied = async (settings) => {
    const pod = await injected(vaultPod(settings, { containers: [{ name: "app", env }] }), {
      ...ON,
      allowMetadataServer: true,
    });
    return container(pod, "mimir-init").env.flatMap(({ name, value }) => (value === "/own" ? name : []));
  };
  expect([await copied(AWS), await copied(GCP)]).toEqual([["AWS_WEB_IDENTITY_TOKEN_FILE"], []]);
});
