import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { replyWith } from "../support/fault-proxy.js";
import { useStore } from "../support/store.js";
import { sdkAuthorization } from "./aws-sdk.js";
import { addSecret } from "./pods.js";
import { cloudPod, WITH_METADATA } from "./stand-ins.js";

const store = useStore();

beforeAll(() => addSecret(store));

const SESSION = { accessKeyId: "ASIASESSION", secretAccessKey: "hush+secret", sessionToken: "hush/session==" };
const STATIC = { accessKeyId: "AKIASTATIC", secretAccessKey: "hush+static" };
const AS_JSON = {
  AccessKeyId: SESSION.accessKeyId,
  SecretAccessKey: SESSION.secretAccessKey,
  Token: SESSION.sessionToken,
};
const ROLE = "arn:aws:iam::123456789012:role/web";
const ROLES = "GET /latest/meta-data/iam/security-credentials/";

const ROUTES = {
  "POST /sts": () => `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
    <SessionToken>${SESSION.sessionToken}</SessionToken><SecretAccessKey>${SESSION.secretAccessKey}</SecretAccessKey>
    <Expiration>2040-01-01T00:00:00Z</Expiration><AccessKeyId>${SESSION.accessKeyId}</AccessKeyId>
    </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`,
  "GET /v1/credentials": () => AS_JSON,
  "PUT /latest/api/token": () => "imds-session",
  [ROLES]: () => "node",
  [`${ROLES}node`]: () => AS_JSON,
};

const IRSA = {
  files: () => ({ token: "hush-projected\n" }),
  env: (folder) => ({ AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: `${folder}/token`, AWS_REGION: "eu-north-1" }),
};
const IN_VARIABLES = { AWS_ACCESS_KEY_ID: STATIC.accessKeyId, AWS_SECRET_ACCESS_KEY: STATIC.secretAccessKey };

const podOf = (options) => cloudPod(store, "aws", { routes: ROUTES, ...options });

/** Takes the login apart as Vault's builtin/credential/aws/path_login.go does, and checks it as STS would. */
async function expectSigned(login, credentials, { host = "sts.amazonaws.com", region = "us-east-1", serverId } = {}) {
  const { role, iam_http_request_method: method, ...encoded } = login;
  const decoded = Object.entries(encoded).map(([name, value]) => [name, Buffer.from(value, "base64").toString()]);
  const {
    iam_request_url: url,
    iam_request_body: body,
    iam_request_headers: json,
    ...rest
  } = Object.fromEntries(decoded);
  expect([role, method, url, body, rest]).toEqual([
    "web",
    "POST",
    `https://${host}/`,
    "Action=GetCallerIdentity&Version=2011-06-15",
    {},
  ]);
  const lists = JSON.parse(json);
  // Vault refuses an X-Amz- header that is not on its list, and finds Authorization only by this spelling.
  expect(lists).toEqual({
    Authorization: [expect.any(String)],
    "Content-Type": ["application/x-www-form-urlencoded; charset=utf-8"],
    "X-Amz-Date": [expect.any(String)],
    "X-Amz-Security-Token": credentials.sessionToken && [credentials.sessionToken],
    "X-Vault-AWS-IAM-Server-ID": serverId && [serverId],
  });
  const { Authorization, ...headers } = Object.fromEntries(
    Object.entries(lists).map(([name, [value]]) => [name, value]),
  );
  const time = Date.parse(headers["X-Amz-Date"].replace(/(....)(..)(..)T(..)(..)/, "$1-$2-$3T$4:$5:"));
  const signing = { credentials, service: "sts", region, time };
  expect(Authorization).toBe(await sdkAuthorization({ method, url: new URL(url), headers, body }, signing));
}

test("with IRSA each login exchanges the token that is in the file then", async () => {
  const pod = await podOf({ ...IRSA, config: { type: "iam" } });
  await expectSigned(await pod.login(), SESSION);
  expect(pod.cloud.request("POST /sts").fields).toEqual({
    Action: "AssumeRoleWithWebIdentity",
    Version: "2011-06-15",
    RoleArn: ROLE,
    RoleSessionName: expect.stringMatching(/^[\w+=,.@-]{2,64}$/),
    WebIdentityToken: "hush-projected",
  });
  const agent = await pod.startAgent();
  expect(pod.cloud.asked).toHaveLength(1);
  writeFileSync(join(pod.mounted, "token"), "rotated");
  await pod.logInAgain(agent);
  expect(pod.cloud.request("POST /sts").fields.WebIdentityToken).toBe("rotated");
});

test("region and header_value are signed", async () => {
  const pod = await podOf({ ...IRSA, config: { region: "eu-west-1", header_value: "vault.example.test" } });
  const expected = { host: "sts.eu-west-1.amazonaws.com", region: "eu-west-1", serverId: "vault.example.test" };
  await expectSigned(await pod.login(), SESSION, expected);
});

test("EKS Pod Identity needs no leave to ask a metadata server", async () => {
  const env = (folder, cloud) => ({
    AWS_CONTAINER_CREDENTIALS_FULL_URI: `${cloud}/v1/credentials`,
    AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: `${folder}/token`,
  });
  const pod = await podOf({ ...IRSA, env });
  await expectSigned(await pod.login(), SESSION);
  expect(pod.cloud.asked).toMatchObject([
    { line: "GET /v1/credentials", headers: { authorization: "hush-projected" } },
  ]);
});

test("keys in a profile of the credentials file are used", async () => {
  const profile = `aws_access_key_id = ${STATIC.accessKeyId}\r\naws_secret_access_key=${STATIC.secretAccessKey}`;
  const pod = await podOf({
    files: () => ({
      keys: `[default]\naws_session_token = other\n# Ours:\n[web]\r\n${profile}\n[x]\naws_access_key_id=x`,
    }),
    env: (folder) => ({ AWS_SHARED_CREDENTIALS_FILE: `${folder}/keys`, AWS_PROFILE: "web" }),
  });
  await expectSigned(await pod.login(), STATIC);
});

test("keys in variables come first, and no template or command sees them", async () => {
  const pod = await podOf({
    ...IRSA,
    env: (folder) => ({ ...IRSA.env(folder), ...IN_VARIABLES }),
    settings: ({ root }) => ({
      "agent-inject-template-env": '{{ env "AWS_SECRET_ACCESS_KEY" }}|{{ env "AWS_REGION" }}',
      "agent-inject-command-env": `env >${root}/env`,
    }),
  });
  await expectSigned(await pod.login(), STATIC);
  expect(pod.read("env")).toBe("|eu-north-1");
  expect(readFileSync(join(pod.root, "env"), "utf8").match(/AWS_(REGION|\w*ACCESS\w*)/g)).toEqual(["AWS_REGION"]);
});

test("no template can read the projected token", async () => {
  const settings = ({ mounted }) => ({ "agent-inject-template-copy": `{{ file "${mounted}/token" }}` });
  expect(await (await podOf({ ...IRSA, settings })).failure()).toContain("no template may read it");
});

test("the node's role is used only where the administrator allows it", async () => {
  const refused = await podOf({});
  expect(await refused.failure()).toMatch(/MIMIR_METADATA_NOT_ALLOWED.*IRSA.*vault.allowMetadataServer/);
  expect(refused.cloud.asked).toEqual([]);
  const allowed = await podOf({ policy: WITH_METADATA });
  await expectSigned(await allowed.login(), SESSION);
  expect(allowed.cloud.request(`${ROLES}node`).headers["x-aws-ec2-metadata-token"]).toBe("imds-session");
});

const stsError = (status, code) =>
  replyWith(
    status,
    `<ErrorResponse><Error><Code>${code}</Code><Message>hush-projected</Message></Error></ErrorResponse>`,
  );

test.each([
  ["refuses", stsError(403, "AccessDenied"), /MIMIR_CLOUD_IDENTITY.*status 403 \(AccessDenied\).*trust policy/],
  ["redirects", replyWith(307, "", { Location: "/v1/credentials" }), /follow no redirect/],
])("when STS %s, nothing else is asked, not even an allowed metadata server", async (_, reply, message) => {
  const pod = await podOf({ ...IRSA, policy: WITH_METADATA, routes: { ...ROUTES, "POST /sts": () => reply } });
  const log = await pod.failure();
  expect(log).toMatch(message);
  expect([log.includes("hush"), pod.cloud.lines(), pod.logins()]).toEqual([false, ["POST /sts"], []]);
});

test("throttling and a cut reply are waited out", async () => {
  const faults = [stsError(400, "Throttling"), "<AssumeRoleWith"];
  const pod = await podOf({ ...IRSA, routes: { "POST /sts": () => faults.shift() ?? ROUTES["POST /sts"]() } });
  await expectSigned(await pod.login(), SESSION);
  expect(faults).toEqual([]);
});

test.each([
  ['IAM Principal "arn:aws:sts::1:assumed-role/a/b" does not belong to the role "web"', /bound_iam_principal_arn/],
  ['error validating X-Vault-AWS-IAM-Server-ID header: missing header "X-Vault-AWS-IAM-Server-ID"', /header_value/],
  ["error making upstream request: received error code 403 from STS: hush", /sts_region/],
  ['entry for role "web" not found', /no such role/],
])("the store's %j gets a remedy", async (error, remedy) => {
  const pod = await podOf({ env: () => IN_VARIABLES });
  pod.refusal = replyWith(400, { errors: [error] });
  const log = await pod.failure();
  expect(log).toMatch(/MIMIR_LOGIN_REFUSED auth\/aws\/login/);
  expect(log).toMatch(remedy);
  expect(log).not.toContain("hush");
});
