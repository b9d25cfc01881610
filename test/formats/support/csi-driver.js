import { join } from "node:path";
import { promisify } from "node:util";
import { credentials, makeClientConstructor } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { expect } from "vitest";
import { scratch } from "../../support/scratch.js";
import { start } from "./programs.js";

const field = (id, type = "string") => ({ id, type });
const repeated = (id, type) => ({ id, type, rule: "repeated" });

// The driver's side of provider/v1alpha1/service.proto.
const PROTOCOL = {
  CSIDriverProvider: { methods: { Mount: { requestType: "MountRequest", responseType: "MountResponse" } } },
  MountRequest: { fields: { attributes: field(1), targetPath: field(3), permission: field(4) } },
  MountResponse: { fields: { objectVersion: repeated(1, "ObjectVersion"), files: repeated(3, "File") } },
  File: { fields: { path: field(1), mode: field(2, "int32"), contents: field(3, "bytes") } },
  ObjectVersion: { fields: { id: field(1), version: field(2) } },
};

const Client = makeClientConstructor(
  fromJSON({ nested: { v1alpha1: { nested: PROTOCOL } } })["v1alpha1.CSIDriverProvider"],
  "Provider",
);

/** Starts `mimir csi`. `mount` calls it as the driver does, and gives the files as text with their versions. */
export async function startProvider({ store, cluster, stateDir }, options) {
  const socket = join(scratch(), "mimir.sock");
  const flags = ["--node-name", "node", "--socket", socket, "--state-dir", stateDir, "--store-address", store.address];
  const provider = start(["csi", ...flags], { ...options, env: { ...store.env, ...cluster.env } });
  await expect.poll(() => provider.stderr).toContain("listening");
  async function mount(request) {
    const client = new Client(`unix:${socket}`, credentials.createInsecure());
    const reply = await promisify(client.Mount.bind(client))(request).finally(() => client.close());
    return { ...reply, files: reply.files.map((file) => ({ ...file, contents: file.contents.toString() })) };
  }
  return Object.assign(provider, { mount });
}
