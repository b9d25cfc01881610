import { createPrivateKey, X509Certificate } from "node:crypto";
import { beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { mimir } from "../support/scratch.js";
import { useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore({ pki: true });
const KEY = { objectName: "key", secretPath: "secret/app", secretKey: "no" };

beforeAll(() => store.put("secret/app", { no: "hunter2", base64: "aGk=", hex: "6869", port: 5432 }));

test("a request and a reply of many frames arrive whole", async () => {
  const provider = await startProvider(store);
  const text = "0123456789".repeat(20_000);
  const { files } = await provider.mount(newPod(), { objects: [{ objectName: "large", template: text }] });
  expect(files.large === text).toBe(true);
});

test.each(["localhost", "/var/run/providers/mimir.sock"])(
  "it tells its protocol to a driver that calls it %s",
  async (authority) => {
    const provider = await startProvider(store, { authority });
    expect(await provider.call("Version", { version: "v1alpha1" })).toMatchObject({
      version: "v1alpha1",
      runtimeName: "mimir",
    });
  },
);

test("a class written for Vault's provider works as it is, as the pod that mounts", async () => {
  await store.reviewer.attachTo(store, { path: "east" });
  const binding = { bound_service_account_names: "default", bound_service_account_namespaces: "shop" };
  await store.call("POST", "auth/east/role/web", { ...binding, token_policies: "pod-default" });
  const objects = `
- {objectName: plain, secretPath: /v1/secret/data/app, secretKey: no, filePermission: 0400}
- {objectName: conf/port, secretPath: secret/data/app, secretKey: port, filePermission: 288}
- {objectName: base64, secretPath: secret/data/app, secretKey: base64, encoding: base64}
- {objectName: hex, secretPath: secret/data/app, secretKey: hex, encoding: hex}
- {objectName: whole, secretPath: secret/data/app}
- &issue
  objectName: tls.crt
  secretPath: pki/issue/web
  secretKey: certificate
  method: PUT
  secretArgs: {common_name: a.example.test, alt_names: [b.example.test, c.example.test]}
- {<<: *issue, objectName: tls.key, secretKey: private_key}`;
  const provider = await startProvider(store);
  const uid = newPod();
  const vault = { vaultAddress: `${store.address}/`, vaultKubernetesMountPath: "east", vaultSkipTLSVerify: "true" };
  const { files, modes } = await provider.mount(uid, { ...vault, roleName: "web", objects });
  expect(files).toMatchObject({ plain: "hunter2", "conf/port": "5432", base64: "hi", hex: "hi" });
  expect(modes).toMatchObject({ plain: 0o400, "conf/port": 0o440, hex: 0o644 });
  expect(JSON.parse(files.whole).data.data.no).toBe("hunter2");
  const certificate = new X509Certificate(files["tls.crt"]);
  expect(certificate.checkPrivateKey(createPrivateKey(files["tls.key"]))).toBe(true);
  expect(certificate.subjectAltName).toContain("c.example.test");
  expect(provider.requested).toEqual([
    { account: { namespace: "shop", name: "default" }, pod: { namespace: "shop", name: "web", uid } },
  ]);
  expect(provider.logged()).toContain("not by vaultSkipTLSVerify");
});

test("templates share a read with the other objects, and see nothing of the provider", async () => {
  const proxy = await startFaultProxy(store);
  const provider = await startProvider(store, proxy);
  const objects = [
    KEY,
    { objectName: "go", template: '{{ secret "secret/app" "no" }}:{{ env "PATH" }}' },
    { objectName: "bars", template: '{{secret "secret/app" "port"}}', engine: "handlebars" },
  ];
  expect((await provider.mount(newPod(), { objects })).files).toEqual({ key: "hunter2", go: "hunter2:", bars: "5432" });
  expect(proxy.count(/^GET secret/)).toBe(1);
  const reading = [{ objectName: "state", template: `{{ file "${provider.socket}" }}` }];
  await expect(provider.mount(newPod(), { objects: reading })).rejects.toThrow(
    "Only a template of an injected pod has files",
  );
});

test.each(["mimirAddress", "vaultAddress", "baoAddress", "openbaoAddress"])(
  "%s cannot send the login to a store that is not allowed",
  async (name) => {
    const other = await startFaultProxy(store);
    const provider = await startProvider(store);
    await expect(provider.mount(newPod(), { [name]: other.address, objects: [KEY] })).rejects.toThrow(
      `MIMIR_STORE_NOT_ALLOWED ${name}`,
    );
    expect([other.requests, provider.requested]).toEqual([[], []]);
  },
);

test.each([
  [{}, "objects: It is missing, empty, or not a list."],
  [{ objects: "- {objectName: a" }, "MIMIR_YAML objects"],
  [{ objects: "- *nothing" }, "MIMIR_YAML objects"],
  [{ objects: ["text"] }, "objects[0]: It is not a map."],
  [{ objects: [{ ...KEY, objectName: "../key" }] }, "climbs out"],
  [{ objects: [{ ...KEY, objectName: "/etc/key" }] }, "is absolute"],
  [{ objects: [{ ...KEY, objectName: "..data" }] }, "kept for swapping"],
  [{ objects: [{ ...KEY, objectName: undefined }] }, "is empty"],
  [{ objects: [KEY, { ...KEY, objectName: "key/inner" }] }, "clashes with that of objects[0]"],
  [{ objects: [{ ...KEY, secretkey: "a" }] }, "Did you mean secretKey?"],
  [{ objects: [{ ...KEY, filePermission: 644 }] }, "leading zero"],
  [{ objects: [{ ...KEY, method: "DELETE" }] }, "objects[0].method"],
  [{ objects: [{ ...KEY, encoding: "hex" }] }, "The value is not hex."],
  [{ objects: [{ ...KEY, secretArgs: { a: { b: "c" } } }] }, "is nested"],
  [{ objects: [{ ...KEY, secretPath: "secret/../sys" }] }, "MIMIR_PATH_INVALID objects[0].secretPath"],
  [{ objects: [{ ...KEY, secretPath: "secret/absent" }] }, "MIMIR_SECRET_MISSING"],
  [{ objects: [{ ...KEY, template: "a" }] }, "both template and secretPath"],
  [{ objects: [{ objectName: "a", template: "{{ if }}" }] }, "objects[0].template:1:"],
  [{ objects: [KEY], rolename: "web" }, "Did you mean roleName?"],
  [{ objects: [KEY], roleName: "nobody" }, "there is no such role"],
])("%j fails the mount with its cause", async (parameters, cause) => {
  const provider = await startProvider(store);
  const refusal = await provider.mount(newPod(), parameters).catch(String);
  expect(refusal).toContain(cause);
  expect(refusal).not.toContain("hunter2");
});

test.each([
  [["csi", "--store-address=https://store.invalid"], 2, "--node-name"],
  [["csi", "--store-address=https://store.invalid", "--node-name=a"], 1, "MIMIR_NO_CLUSTER"],
  [["operator"], 2, "--store-address"],
  [["operator", "--store-address=https://store.invalid"], 1, "MIMIR_NO_CLUSTER"],
])("mimir %j ends with %i and says what is missing", async (args, code, words) => {
  expect(await mimir(args)).toMatchObject({ code, stderr: expect.stringContaining(words) });
});
