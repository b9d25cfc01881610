import { expect, test } from "vitest";
import { VaultVariables } from "../../cli/vault-client/variables.ts";

test("a shell that names one store under both prefixes, and an agent under one, keeps all of its variables", () => {
  const store = "https://bao.example.test";
  const env = { VAULT_ADDR: store, BAO_ADDR: store, BAO_AGENT_ADDR: "http://127.0.0.1:8100", BAO_NAMESPACE: "team" };
  expect(new VaultVariables(env).get("NAMESPACE")).toEqual({ name: "BAO_NAMESPACE", value: "team" });
});
