import { expect, test } from "vitest";
import { removedKeyWarnings } from "../../engine/render/removed-keys.ts";

test("when many keys go at once, the warning names twenty and counts the rest", () => {
  const removed = Array.from({ length: 50 }, (_, index) => `kv/app/key${index}`);
  const renderer = { id: "keys", keyFiles: { secret: "kv/app", prefix: "kv/app/" } };
  const [{ message }] = removedKeyWarnings(removed, [renderer], []);
  expect(message).toContain('"key19" and 30 more,');
});
