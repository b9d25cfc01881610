import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FolderPublisher } from "../../engine/files/folder-publisher.ts";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { filesIn, scratch, startMimir } from "../support/scratch.js";

// What each format version's mimir-init left behind, with made-up secrets and leases that end in 2099. Never edit one.
test.each(["version-1.json"])(
  "the agent takes over the plan and the state of %s, with its token and its lease",
  async (name) => {
    const store = Object.assign(await startFaultProxy({}), { fault: replyWith(200, { data: {} }) });
    const text = readFileSync(join(import.meta.dirname, "fixtures", name), "utf8");
    const { plan, state, files } = JSON.parse(text.replaceAll("http://store.invalid", store.address));
    const [stateFolder, folder] = [scratch({ "state.json": JSON.stringify(state) }), scratch()];
    const contents = Object.entries(files).map(([path, content]) => [
      path,
      { bytes: Buffer.from(content), mode: 0o444 },
    ]);
    new FolderPublisher(folder).publish(new Map(contents));

    const agent = startMimir(["agent", "--secrets-dir", folder, "--state-dir", stateFolder], { MIMIR_PLAN: plan });
    await expect
      .poll(() => store.requests)
      .toMatchObject([
        {
          line: "POST sys/leases/lookup",
          headers: { "x-vault-token": "sample-token" },
          body: expect.stringContaining("database/creds/app/"),
        },
      ]);
    await agent.stop("SIGKILL");
    expect(
      agent.stderr
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toMatchObject([{ resumed: true }]);
    expect(filesIn(folder)).toEqual(files);
  },
);
