import { expect, test } from "vitest";
import { compile, MemoryHost } from "./memory-host.js";

test("a hundred sibling blocks are all asked for in one pass", async () => {
  const paths = Array.from({ length: 100 }, (_, index) => `api/s${index}`);
  const host = Object.assign(new MemoryHost(Object.fromEntries(paths.map((path) => [path, { v: "x" }]))), {
    slow: true,
  });
  const template = await compile(paths.map((path) => `{{ with secret "${path}" }}{{ .Data.v }}{{ end }}`).join(""));
  expect(template.render(host)).toBeUndefined();
  expect(host.asked.map(({ path }) => path)).toEqual(paths);
  host.settle();
  expect(template.render(host).toString()).toBe("x".repeat(100));
});
