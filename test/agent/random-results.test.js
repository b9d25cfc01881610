import { expect, test } from "vitest";
import { runningPod } from "../support/pods.js";
import { unique, useStore } from "../support/store.js";

const store = useStore();

test("a hash, a key and a random word outlast the init container and other keys' changes, and the hash follows its password", async () => {
  const path = unique("secret/door");
  await store.put(path, { pin: "4711", other: "1" });
  const pod = await runningPod(store, {
    "template-users": `{{ htpasswd "door" (secret "${path}" "pin") }}`,
    "template-rest": `{{ $_ := secret "${path}" }}{{ randAlpha 20 }} {{ (genCA "ca" 9).Key }} {{ encryptAES "k" "v" }}`,
    "template-other": `{{ secret "${path}" "other" }}`,
    refresh: "1s",
  });
  const { users, rest } = pod.files();
  await store.put(path, { pin: "4711", other: "2" });
  await expect.poll(() => pod.read("other")).toBe("2");
  expect(pod.files()).toEqual({ users, rest, other: "2" });

  await store.put(path, { pin: "pässword", other: "3" });
  await expect.poll(() => pod.read("other")).toBe("3");
  expect(pod.read("rest")).toBe(rest);

  // OpenBao checks the hash with Go's bcrypt.
  const [name, hash] = pod.read("users").split(":");
  const mount = unique("people");
  await store.call("POST", `sys/auth/${mount}`, { type: "userpass" });
  await store.call("POST", `auth/${mount}/users/${name}`, { password_hash: hash });
  const login = (password) => store.call("POST", `auth/${mount}/login/door`, { password });
  await expect(login("pässword")).resolves.toHaveProperty("auth.client_token");
  await expect(login("4711")).rejects.toThrow("400");
});
