import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { useStore } from "../support/store.js";
import { operatorOn } from "./running-operator.js";

const store = useStore({ pki: true });

test("a role that demands a common name is given one that names the resource", async () => {
  await store.call("POST", "pki/roles/any", { allow_any_name: true, key_type: "ec", ttl: "1h" });
  const { apply, data } = await operatorOn(store);
  await apply({ mimirPath: "pki/issue/any" });
  expect(new X509Certificate(data().certificate).subject).toMatch(/^CN=app\b/);
});
