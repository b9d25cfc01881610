import { expect, test } from "vitest";
import { ClusterRecords } from "../../certs/cluster-records.ts";
import { createAuthority } from "../../certs/issue.ts";
import { decodeAuthorities, encodeAuthorities } from "../../certs/secret-format.ts";
import { standInApi } from "../operator/api-stand-in.js";

test("the Secret is created by server-side apply, and each caBundle is merged by its webhook's name", async () => {
  const writes = [];
  const { api } = await standInApi(({ method, path, query }, { req }) => {
    if (method === "GET" && !path.includes("/mutating")) return [404];
    if (method !== "GET") writes.push(`${method} ${path} ${req.headers["content-type"]} ${query.fieldManager}`);
    return [200, { metadata: { uid: "u", resourceVersion: "1" }, webhooks: [{ name: "w", clientConfig: {} }] }];
  });
  const records = new ClusterRecords(api, { namespace: "n", secret: "ca", configuration: "c" });
  const { registrations, secret } = await records.read();
  await secret.write({});
  await registrations[0].publish("bundle");
  const configuration = "/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/c";
  expect(writes).toEqual([
    "PATCH /api/v1/namespaces/n/secrets/ca application/apply-patch+yaml mimir-webhook",
    "PATCH /api/v1/namespaces/n/secrets/ca application/merge-patch+json mimir-webhook",
    `PATCH ${configuration} application/strategic-merge-patch+json mimir-webhook`,
  ]);
});

test("the Secret holds the stored fields in a fixed order, whatever else a live authority has", async () => {
  const { cert, key } = await createAuthority({ notBefore: 0, notAfter: 1000 });
  const data = encodeAuthorities([{ cert }, { publishedAt: 5, liveOnly: true, key, cert }]);
  const stored = [{ cert }, { cert, key, publishedAt: 5 }];
  expect(data).toEqual({ "format-version": "1", "authorities.json": JSON.stringify(stored) });
  expect(decodeAuthorities(data, "Secret")).toEqual(stored);
});
