import { readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";

// Tests in these folders of test/ start no server and need no build. Every other folder holds integration tests.
const UNIT = ["agent-config", "base", "docs", "engine", "manifests", "templates", "webhook"];
// These need more of the machine than Node, and have scripts of their own, which may name one in SUITE.
const APART = ["cluster", "install", "readers"];
const { SUITE } = process.env;

const testsIn = (folders) => folders.map((folder) => `test/${folder}/**/*.test.js`);
const sourceFolders = JSON.parse(readFileSync(new URL("tsconfig.json", import.meta.url), "utf8")).include;
const globalSetup = "test/support/install-servers.js";

const unit = {
  name: "unit",
  include: testsIn(UNIT),
  setupFiles: "test/support/forbid-servers.js",
  // No test mocks a module, so files can share the modules that a worker has loaded.
  isolate: false,
};
const integration = {
  name: "integration",
  include: testsIn(["*"]),
  exclude: testsIn([...UNIT, ...APART]),
  globalSetup,
};
const projects = SUITE ? [{ name: SUITE, include: testsIn([SUITE]), globalSetup }] : [unit, integration];

export default defineConfig({
  test: {
    projects: projects.map((test) => ({ extends: true, test })),
    // Most tests wait on a server or a lease, so more workers than cores pay off.
    maxWorkers: 3,
    // Ceilings for a busy machine; no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
    // It sees only what tests import. Code that they run as the built `mimir` command, or on a cluster, counts as
    // uncovered: that is most of agent/, cli/, csi/ and operator/.
    coverage: {
      provider: "v8",
      include: sourceFolders.map((folder) => `${folder}/**/*.ts`),
      reporter: ["text-summary", "html"],
      reportOnFailure: true,
    },
  },
});
