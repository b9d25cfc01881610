import { once } from "node:events";
import { chmodSync, lstatSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import type { handleUnaryCall } from "@grpc/grpc-js";
import { errorsIn, MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { version } from "../package.json";
import { withValidAuthority } from "./authority.ts";
import { type MountRequest, type MountResponse, PROTOCOL_VERSION, providerService } from "./protocol.ts";
import type { Provider } from "./provider.ts";

// The message travels in an HTTP/2 trailer, whose size clients limit.
const MOST_ERROR_CHARACTERS = 2000;
const DEFAULT_MODE = 0o644;

/** Serves the driver on a Unix socket. Gives the function that stops it. */
export async function serveProvider(socket: string, provider: Provider, log: Log): Promise<() => void> {
  const { Server, ServerCredentials, status } = await import("@grpc/grpc-js");
  const Mount: handleUnaryCall<MountRequest, MountResponse> = ({ request }, reply) => {
    mount(provider, request).then(
      (response) => reply(null, response),
      (cause: unknown) => {
        const errors = errorsIn(cause, "mount");
        for (const error of errors) if (!(error instanceof ReportedError)) logError(log, error, "warn");
        const details = errors.map(({ message }) => message).join("\n");
        // Not UNAVAILABLE, which the driver would repeat at once.
        reply({ code: status.FAILED_PRECONDITION, details: [...details].slice(0, MOST_ERROR_CHARACTERS).join("") });
      },
    );
  };
  const Version: handleUnaryCall<object, object> = (_, reply) =>
    reply(null, { version: PROTOCOL_VERSION, runtimeName: "mimir", runtimeVersion: version });
  const server = new Server();
  server.addService(await providerService(), { Mount, Version });
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = createServer((connection) => injector.injectConnection(withValidAuthority(connection)));
  try {
    // A process that was killed leaves its socket behind.
    if (lstatSync(socket, { throwIfNoEntry: false })?.isSocket()) rmSync(socket);
    await once(listener.listen({ path: socket }), "listening");
    // Whoever can connect can mount as any pod of the node.
    chmodSync(socket, 0o600);
  } catch {
    listener.close();
    const remedy = "Give a path of under 108 bytes, in the driver's providers folder, which this user may write to.";
    throw new MimirError({ code: "MIMIR_LISTEN", place: socket, reason: "The provider cannot listen there.", remedy });
  }
  return () => {
    listener.close();
    server.forceShutdown();
  };
}

async function mount(provider: Provider, { attributes, targetPath, permission }: MountRequest): Promise<MountResponse> {
  const files = await provider.mount(attributes, targetPath);
  const fallback = /^\d+$/.test(permission) ? Number(permission) : DEFAULT_MODE;
  return {
    objectVersion: files.map(({ path, version }) => ({ id: path, version })),
    files: files.map(({ path, mode = fallback, contents }) => ({ path, mode, contents })),
  };
}
