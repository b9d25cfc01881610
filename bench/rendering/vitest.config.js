import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["bench/rendering/*.bench.js"],
    globalSetup: "test/support/install-servers.js",
    disableConsoleIntercept: true,
    reporters: "dot",
    testTimeout: 3_600_000,
    hookTimeout: 120_000,
  },
});
