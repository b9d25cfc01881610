import { beforeAll, expect, test } from "vitest";
import { replyWith } from "../support/fault-proxy.js";
import { useStore } from "../support/store.js";
import { addSecret } from "./pods.js";
import { cloudPod, WITH_METADATA } from "./stand-ins.js";

const store = useStore();

beforeAll(() => addSecret(store));

const RESOURCE = "https://management.azure.com/";
const ENTRA = "POST /entra/tenant-1/oauth2/v2.0/token";
const MANAGED = "GET /metadata/identity/oauth2/token";
const NODE = { vm_name: "pool_0", vmss_name: "pool", resource_group_name: "nodes", subscription_id: "sub-1" };

const ROUTES = {
  [ENTRA]: () => ({ access_token: "hush-own", expires_in: 3599 }),
  [MANAGED]: () => ({ access_token: "hush-node", expires_in: "3599" }),
  "GET /metadata/instance": () => ({
    compute: { name: "pool_0", vmScaleSetName: "pool", resourceGroupName: "nodes", subscriptionId: "sub-1" },
  }),
};

const IDS = { AZURE_CLIENT_ID: "client-1", AZURE_TENANT_ID: "tenant-1" };
const OWN = {
  files: () => ({ token: "hush-projected" }),
  env: (folder) => ({ ...IDS, AZURE_FEDERATED_TOKEN_FILE: `${folder}/token` }),
};
const FROM_ENVIRONMENT = { "authenticate-from-environment": "true" };

const podOf = ({ config, ...options }) =>
  cloudPod(store, "azure", { routes: ROUTES, config: { resource: RESOURCE, ...config }, ...options });

test.each([
  [FROM_ENVIRONMENT, `${RESOURCE}/.default`],
  [{ scope: "api://vault/.default" }, "api://vault/.default"],
])("with %j, Azure Workload Identity asks no metadata server", async (config, scope) => {
  const pod = await podOf({ ...OWN, config });
  expect(await pod.login()).toEqual({ role: "web", jwt: "hush-own" });
  expect(pod.cloud.lines()).toEqual([ENTRA]);
  expect(pod.cloud.request(ENTRA).fields).toEqual({
    grant_type: "client_credentials",
    client_id: "client-1",
    scope,
    client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
    client_assertion: "hush-projected",
  });
});

test("a client secret is used, and no template sees it", async () => {
  const settings = () => ({ "agent-inject-template-env": '[{{ env "AZURE_CLIENT_SECRET" }}]' });
  const pod = await podOf({ env: () => ({ ...IDS, AZURE_CLIENT_SECRET: "hush&secret" }), settings });
  await pod.login();
  expect([pod.cloud.request(ENTRA).fields.client_secret, pod.read("env")]).toEqual(["hush&secret", "[]"]);
});

test("where the metadata server is allowed, the login describes the node, as Vault Agent's does", async () => {
  const own = await podOf({ ...OWN, config: FROM_ENVIRONMENT, policy: WITH_METADATA });
  expect(await own.login()).toEqual({ role: "web", jwt: "hush-own", ...NODE });
  const managed = await podOf({ ...OWN, config: { "client-id": "kubelet" }, policy: WITH_METADATA });
  expect(await managed.login()).toEqual({ role: "web", jwt: "hush-node", ...NODE });
  expect(managed.cloud.request(MANAGED)).toMatchObject({
    headers: { metadata: "true" },
    fields: { "api-version": "2018-02-01", resource: RESOURCE, client_id: "kubelet" },
  });
});

test("a pod with no identity of its own does not get the node's", async () => {
  const pod = await podOf({});
  expect(await pod.failure()).toMatch(/MIMIR_METADATA_NOT_ALLOWED.*azure.workload.identity\/use/);
  expect(pod.cloud.asked).toEqual([]);
});

test("Entra's refusal is named by its number", async () => {
  const refusal = replyWith(401, { error: "invalid_client", error_description: "AADSTS700213: hush-projected" });
  const log = await (await podOf({ ...OWN, routes: { [ENTRA]: () => refusal } })).failure();
  expect(log).toMatch(/\(AADSTS700213\).*federated credential/);
  expect(log).not.toContain("hush");
});

test.each([
  ["subscription_id and resource_group_name are required", /bound_service_principal_ids alone.*allowMetadataServer/],
  ["service principal not authorized: 1234", /Add the identity's object ID/],
])("the store's %j is a refusal and no outage, although its status is 500", async (error, remedy) => {
  const pod = await podOf(OWN);
  pod.refusal = replyWith(500, { errors: [error] });
  expect([await pod.failure(), pod.logins().length]).toEqual([expect.stringMatching(remedy), 1]);
});
