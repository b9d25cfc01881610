import type { ServiceDefinition } from "@grpc/grpc-js";

export interface MountRequest {
  attributes: string;
  targetPath: string;
  /** The default file mode, in decimal. */
  permission: string;
}

export interface MountResponse {
  objectVersion: { id: string; version: string }[];
  files: { path: string; mode: number; contents: Buffer }[];
}

export const PROTOCOL_VERSION = "v1alpha1";

const field = (id: number, type = "string"): { id: number; type: string } => ({ id, type });
const repeated = (id: number, type: string): object => ({ id, type, rule: "repeated" });
const method = (name: string): object => ({ requestType: `${name}Request`, responseType: `${name}Response` });

// The fields that we use of the driver's provider/v1alpha1/service.proto. As data, so that the bundle needs no file.
const MESSAGES = {
  CSIDriverProvider: { methods: { Version: method("Version"), Mount: method("Mount") } },
  VersionRequest: { fields: { version: field(1) } },
  VersionResponse: { fields: { version: field(1), runtimeName: field(2), runtimeVersion: field(3) } },
  MountRequest: { fields: { attributes: field(1), targetPath: field(3), permission: field(4) } },
  MountResponse: { fields: { objectVersion: repeated(1, "ObjectVersion"), files: repeated(3, "File") } },
  File: { fields: { path: field(1), mode: field(2, "int32"), contents: field(3, "bytes") } },
  ObjectVersion: { fields: { id: field(1), version: field(2) } },
};

export async function providerService(): Promise<ServiceDefinition> {
  const { fromJSON } = await import("@grpc/proto-loader");
  const definitions = fromJSON({ nested: { [PROTOCOL_VERSION]: { nested: MESSAGES } } } as never, { defaults: true });
  return definitions[`${PROTOCOL_VERSION}.CSIDriverProvider`] as ServiceDefinition;
}
