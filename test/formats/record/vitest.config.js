import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/formats/record/*.record.js"],
    globalSetup: "test/support/install-servers.js",
    fileParallelism: false,
    testTimeout: 180_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 60_000, interval: 50 } },
  },
});
