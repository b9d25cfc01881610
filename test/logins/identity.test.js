// Nothing here opens a connection.
import fc from "fast-check";
import { expect, test } from "vitest";
import { podIdentityEndpoint, signedHeaders, stsEndpoint } from "../../sources/identity/aws.ts";
import { endpointAt } from "../../sources/identity/exchange.ts";
import { sdkAuthorization } from "./aws-sdk.js";

const text = fc.string({ unit: "grapheme", maxLength: 8 });
const ascii = (minLength) => fc.string({ minLength, maxLength: 20 });

const urls = fc
  .record({
    host: fc.constantFrom("sts.example.test", "127.0.0.1:5055"),
    path: fc.array(text, { maxLength: 4 }),
    query: fc.array(fc.tuple(fc.oneof(text, fc.constantFrom("a", "a-b", "A")), text), { maxLength: 5 }),
  })
  .map(
    ({ host, path, query }) =>
      new URL(`https://${host}/${path.map(encodeURIComponent).join("/")}?${new URLSearchParams(query)}`),
  );

const requests = fc.record({
  method: fc.constantFrom("GET", "POST"),
  url: urls,
  headers: fc.dictionary(
    fc.constantFrom("Content-Type", "X-Amz-Target", "X-Vault-AWS-IAM-Server-ID", "x-a", "x-a-b"),
    ascii(0),
  ),
  body: fc.string({ unit: "grapheme" }),
});

const signings = fc.record({
  credentials: fc.record(
    { accessKeyId: fc.stringMatching(/^[A-Z0-9]{20}$/), secretAccessKey: ascii(1), sessionToken: ascii(1) },
    { requiredKeys: ["accessKeyId", "secretAccessKey"] },
  ),
  service: fc.constantFrom("sts", "secretsmanager", "ssm", "kms"),
  region: fc.constantFrom("us-east-1", "eu-west-1", "cn-north-1"),
  time: fc.integer({ min: Date.UTC(2020, 0), max: Date.UTC(2040, 0) }),
});

test("requests are signed as AWS's own SDK signs them", async () => {
  const agrees = async (request, signing) => {
    expect(signedHeaders(request, signing).Authorization).toBe(await sdkAuthorization(request, signing));
  };
  await fc.assert(fc.asyncProperty(requests, signings, agrees), { seed: 17, numRuns: 500 });
});

test("a region gives its own STS endpoint, and cannot name another host", () => {
  expect([undefined, "eu-west-1", "cn-north-1"].map((region) => stsEndpoint(region).host)).toEqual([
    "sts.amazonaws.com",
    "sts.eu-west-1.amazonaws.com",
    "sts.cn-north-1.amazonaws.com.cn",
  ]);
  expect(() => stsEndpoint("example.test/")).toThrow(/not a region/);
});

test.each([
  ["https://login.example.test", true, true],
  ["http://127.0.0.1:8080", true, true],
  ["http://[::1]/", true, true],
  ["http://169.254.170.23/v1/credentials", false, true],
  ["http://[fd00:ec2::23]/v1/credentials", false, true],
  ["http://192.0.2.1/", false, false],
  ["http://127.0.0.1.example.test/", false, false],
  ["file:///token", false, false],
  ["example.test", false, false],
])("%s may be a token endpoint: %s, and the Pod Identity agent: %s", (address, ...expected) => {
  const takes = (check) => {
    try {
      return check() instanceof URL;
    } catch (error) {
      return error.code === "MIMIR_CLOUD_IDENTITY" ? false : error;
    }
  };
  expect([takes(() => endpointAt("here", address)), takes(() => podIdentityEndpoint(address))]).toEqual(expected);
});
