import { generateKeyPairSync, verify } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { replyWith } from "../support/fault-proxy.js";
import { useStore } from "../support/store.js";
import { addSecret } from "./pods.js";
import { cloudPod, WITH_METADATA } from "./stand-ins.js";

const store = useStore();

beforeAll(() => addSecret(store));

const EMAIL = "web@shop.iam.gserviceaccount.com";
const SCOPE = "https://www.googleapis.com/auth/cloud-platform";
const ACCOUNT = `POST /iam/v1/projects/-/serviceAccounts/${EMAIL}`;
const METADATA = "GET /computeMetadata/v1/instance/service-accounts/default";
const AUDIENCE = "//iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/pool/providers/cluster";
const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

const granting = (name) => () => ({ access_token: `hush-${name}`, expires_in: 3600 });

const ROUTES = {
  "POST /token": granting("key"),
  "POST /v1/token": granting("federated"),
  [`${METADATA}/token`]: granting("metadata"),
  [`${METADATA}/email`]: () => EMAIL,
  [`${METADATA}/identity`]: () => "hush-identity",
  [`${ACCOUNT}:generateAccessToken`]: () => ({ accessToken: "hush-impersonated", expireTime: "2040-01-01T00:00:00Z" }),
  [`${ACCOUNT}:signJwt`]: () => ({ keyId: "1", signedJwt: "hush-signed" }),
};

const podOf = (options) => cloudPod(store, "gcp", { routes: ROUTES, ...options });

/** Vault's plugin takes no other field, an `aud` that ends in vault/ROLE, and by default at most 15 minutes. */
async function expectSignedWith(pod, accessToken, minutes = 10) {
  const before = Math.floor(Date.now() / 1000);
  expect(await pod.login()).toEqual({ role: "web", jwt: "hush-signed" });
  const { headers, fields } = pod.cloud.request(`${ACCOUNT}:signJwt`);
  const { exp, ...claims } = JSON.parse(fields.payload);
  expect([headers.authorization, claims]).toEqual([`Bearer ${accessToken}`, { aud: "http://vault/web", sub: EMAIL }]);
  expect(exp - minutes * 60).toSatisfy((madeAt) => madeAt >= before && madeAt <= Date.now() / 1000);
}

const keyFor = (cloud, more) =>
  JSON.stringify({
    type: "service_account",
    client_email: EMAIL,
    private_key_id: "key-1",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
    token_uri: `${cloud}/token`,
    ...more,
  });

const inFile = (folder) => ({ GOOGLE_APPLICATION_CREDENTIALS: `${folder}/google.json` });

test.each([
  ["a file", { files: (cloud) => ({ "google.json": keyFor(cloud) }), env: inFile }],
  ["a variable", { env: (_, cloud) => ({ GOOGLE_CREDENTIALS: keyFor(cloud) }) }],
])("a key in %s signs the grant", async (_, options) => {
  const settings = () => ({ "agent-inject-template-env": '[{{ env "GOOGLE_CREDENTIALS" }}]' });
  const pod = await podOf({ ...options, settings, config: { type: "iam", jwt_exp: "5" } });
  await expectSignedWith(pod, "hush-key", 5);
  const { grant_type, assertion } = pod.cloud.request("POST /token").fields;
  const [header, claims, signature] = assertion.split(".").map((part) => Buffer.from(part, "base64url"));
  expect([grant_type, JSON.parse(header), JSON.parse(claims)]).toMatchObject([
    "urn:ietf:params:oauth:grant-type:jwt-bearer",
    { alg: "RS256", kid: "key-1" },
    { iss: EMAIL, scope: SCOPE, aud: `${pod.cloud.address}/token` },
  ]);
  expect(verify("sha256", Buffer.from(assertion.replace(/\.[^.]*$/, "")), publicKey, signature)).toBe(true);
  expect(pod.read("env")).toBe("[]");
});

async function federatedPod(more, options) {
  const pod = await podOf({ files: () => ({ token: "hush-projected" }), env: inFile, ...options });
  const configuration = {
    type: "external_account",
    audience: AUDIENCE,
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: `${pod.cloud.address}/v1/token`,
    credential_source: { file: `${pod.mounted}/token` },
    ...more?.(pod.cloud.address),
  };
  writeFileSync(join(pod.mounted, "google.json"), JSON.stringify(configuration));
  return pod;
}

test("federation exchanges the pod's token, and acts as the service account that it names", async () => {
  const impersonation = `${ACCOUNT}:generateAccessToken`;
  const pod = await federatedPod((cloud) => ({
    service_account_impersonation_url: impersonation.replace("POST ", cloud),
  }));
  await expectSignedWith(pod, "hush-impersonated");
  expect(pod.cloud.request("POST /v1/token").fields).toEqual({
    grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
    audience: AUDIENCE,
    scope: SCOPE,
    requested_token_type: "urn:ietf:params:oauth:token-type:access_token",
    subject_token: "hush-projected",
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
  });
  const expected = { headers: { authorization: "Bearer hush-federated" }, fields: { scope: [SCOPE] } };
  expect(pod.cloud.request(impersonation)).toMatchObject(expected);
});

test("federation with no service account of its own needs service_account", async () => {
  expect(await (await federatedPod()).failure()).toMatch(/MIMIR_CLOUD_IDENTITY.*Name one in service_account/);
  await expectSignedWith(await federatedPod(undefined, { config: { "service-account": EMAIL } }), "hush-federated");
});

test("a configuration cannot have the token fetched from an address", async () => {
  const source = (cloud) => ({ credential_source: { url: `${cloud}/token` } });
  const pod = await federatedPod(source, { config: { "service-account": EMAIL } });
  expect([await pod.failure(), pod.cloud.asked]).toEqual([expect.stringContaining("names no file"), []]);
});

test("no template can read the token that the configuration names", async () => {
  const settings = ({ mounted }) => ({ "agent-inject-template-copy": `{{ file "${mounted}/token" }}` });
  const pod = await federatedPod(undefined, { settings, config: { "service-account": EMAIL } });
  expect(await pod.failure()).toContain("no template may read it");
});

test("GKE's workload identity works only where the metadata server is allowed, and the error says so", async () => {
  const refused = await podOf({});
  expect(await refused.failure()).toMatch(
    /MIMIR_METADATA_NOT_ALLOWED.*GKE's workload identity needs.*allowMetadataServer/,
  );
  expect(refused.cloud.asked).toEqual([]);
  const allowed = await podOf({ policy: WITH_METADATA });
  await expectSignedWith(allowed, "hush-metadata");
  expect(allowed.cloud.request(`${METADATA}/token`).headers["metadata-flavor"]).toBe("Google");
});

test("the type gce sends the instance's identity token", async () => {
  const pod = await podOf({ policy: WITH_METADATA, config: { type: "gce" } });
  expect(await pod.login()).toEqual({ role: "web", jwt: "hush-identity" });
  expect(pod.cloud.asked).toMatchObject([{ fields: { audience: `${pod.vault.address}/vault/web`, format: "full" } }]);
});

const DENIED = replyWith(403, { error: { code: 403, message: "hush", status: "PERMISSION_DENIED" } });

test.each([
  ["a damaged key", { private_key: "hush" }, {}, /google.json: Its private_key is not a key/],
  ["a person's credentials", { type: "authorized_user" }, {}, /neither service_account nor external_account/],
  [
    "a missing right",
    {},
    { [`${ACCOUNT}:signJwt`]: () => DENIED },
    /\(PERMISSION_DENIED\).*serviceAccountTokenCreator/,
  ],
])("%s is named", async (_, key, routes, message) => {
  const files = (cloud) => ({ "google.json": keyFor(cloud, key) });
  const log = await (await podOf({ files, env: inFile, routes: { ...ROUTES, ...routes } })).failure();
  expect(log).toMatch(message);
  expect(log).not.toMatch(/hush|PRIVATE KEY/);
});
