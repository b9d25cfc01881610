import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { ROOT } from "../support/scratch.js";
import { useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

test("the example's class works as written where only the installation's own store is allowed", async () => {
  await store.role(await store.databaseRole("webapp"));
  const [providerClass] = parseAllDocuments(readFileSync(join(ROOT, "examples/csi.yaml"), "utf8"));
  const { files } = await (await startProvider(store)).mount(newPod(), providerClass.toJS().spec.parameters);
  expect(await store.postgres.accepts({ username: files["db-username"], password: files["db-password"] })).toBe(true);
});
