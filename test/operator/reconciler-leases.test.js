import { expect, test } from "vitest";
import { unique, useStore } from "../support/store.js";
import { NAMESPACE, OPERATOR_NAMESPACE, operatorOn } from "./running-operator.js";

const store = useStore({ database: true });

/** An operator whose MimirSecret already holds a database account. */
async function withAccount() {
  const role = await store.role(await store.databaseRole(unique("app")));
  const operator = await operatorOn(store);
  await operator.apply({ mimirPath: `database/creds/${role}`, role });
  return {
    ...operator,
    username: operator.data().username,
    accounts: () => store.postgres.accounts(role),
    tokens: () => store.tokensOf(role),
    savedState: () => operator.cluster.list("secrets", OPERATOR_NAMESPACE),
  };
}

test("a second operator takes over the account and the token, and can still revoke them", async () => {
  const { cluster, username, accounts, tokens, data, apply, startReplica, stopFirstReplica } = await withAccount();
  const firstTokens = await tokens();
  expect(firstTokens).toHaveLength(1);
  startReplica();
  await stopFirstReplica();
  // Only the second operator can carry out this edit.
  await apply({ target: { data: { user: "username" } } });
  expect([data(), await accounts(), await tokens()]).toEqual([{ user: username }, [username], firstTokens]);
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(accounts).toEqual([]);
});

test("deleting a MimirSecret removes its Secret, its account, its token and its saved state", async () => {
  const { cluster, username, accounts, tokens, secret, savedState } = await withAccount();
  expect(await accounts()).toEqual([username]);
  expect(savedState()).not.toEqual([]);
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(savedState).toEqual([]);
  await expect.poll(accounts).toEqual([]);
  expect([secret(), await tokens()]).toEqual([undefined, []]);
});

test("a MimirSecret that was deleted while no operator ran is cleaned up by the next one", async () => {
  const { cluster, username, accounts, startReplica, stopFirstReplica } = await withAccount();
  await stopFirstReplica();
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  expect(await accounts()).toEqual([username]);
  startReplica();
  await expect.poll(accounts).toEqual([]);
});

test("the account outlives its MimirSecret until the pod that uses the Secret has ended", async () => {
  const { cluster, username, accounts } = await withAccount();
  const containers = [{ name: "app", envFrom: [{ secretRef: { name: "app" } }] }];
  cluster.put("pods", NAMESPACE, { metadata: { name: "user" }, spec: { containers }, status: { phase: "Running" } });
  cluster.put("pods", NAMESPACE, { metadata: { name: "bystander" }, spec: { containers: [{ name: "app" }] } });
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  // A second look at the pods shows that the operator chose to wait after the first.
  await expect.poll(() => cluster.requests.filter((request) => request === "GET pods").length).toBeGreaterThan(1);
  expect(await accounts()).toEqual([username]);
  cluster.patch("pods", NAMESPACE, "user", { status: { phase: "Succeeded" } });
  await expect.poll(accounts).toEqual([]);
});

test("an orphaned Secret stays, and its account and token are not revoked", async () => {
  const { cluster, username, accounts, tokens, data, savedState } = await withAccount();
  // The garbage collector's steps for `kubectl delete --cascade=orphan`.
  cluster.patch("mimirsecrets", NAMESPACE, "app", { metadata: { deletionTimestamp: new Date().toISOString() } });
  cluster.patch("secrets", NAMESPACE, "app", { metadata: { ownerReferences: null } });
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(savedState).toEqual([]);
  expect([data().username, await accounts()]).toEqual([username, [username]]);
  expect(await tokens()).toHaveLength(1);
});
