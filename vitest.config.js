import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // These three need more of the machine than Node, and have scripts of their own.
    include: [`test/${process.env.SUITE ?? "!(cluster|install|readers)"}/**/*.test.js`],
    globalSetup: "test/support/install-servers.js",
    // Most tests wait on a server or a lease, so more workers than cores pay off.
    maxWorkers: 3,
    // Ceilings for a busy machine; no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
  },
});
