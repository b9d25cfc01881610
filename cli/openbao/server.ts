import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { MimirError } from "../../base/errors.ts";

/** A throwaway store in development mode, with KV v2 at `secret/`. */
export interface DevStore {
  address: string;
  rootToken: string;
  /** The private CA, when the store serves TLS. */
  caCert?: string;
  /** Calls the API as root and gives the parsed reply. Rejects on an error status. */
  call(method: string, path: string, body?: object | string): Promise<unknown>;
  stop(): Promise<void>;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((closed) => server.close(closed));
  return port;
}

export async function startDevStore(binary: string, { tls }: { tls: boolean }): Promise<DevStore> {
  const home = mkdtempSync(join(tmpdir(), "mimir-store-"));
  const listen = `127.0.0.1:${await freePort()}`;
  const rootToken = randomUUID();
  const mode = tls ? ["-dev-tls", `-dev-tls-cert-dir=${home}`] : ["-dev"];
  const child = spawn(binary, ["server", ...mode, "-dev-no-store-token", `-dev-listen-address=${listen}`], {
    env: { PATH: process.env.PATH, HOME: home, BAO_DEV_ROOT_TOKEN_ID: rootToken, VAULT_DEV_ROOT_TOKEN_ID: rootToken },
    stdio: "ignore",
  });
  let running = true;
  const ended = new Promise((resolve) => child.on("close", resolve).on("error", resolve)).then(() => {
    running = false;
    rmSync(home, { recursive: true, force: true });
  });
  const store: DevStore = {
    address: `${tls ? "https" : "http"}://${listen}`,
    rootToken,
    call: (method, path, body) => call(store, method, path, body),
    stop: () => {
      child.kill("SIGKILL");
      return ended;
    },
  };
  for (const deadline = Date.now() + 60_000; running && Date.now() < deadline; await sleep(50)) {
    try {
      if (tls) store.caCert = readFileSync(join(home, "vault-ca.pem"), "utf8");
      // The KV mount is the last thing that a development server sets up, so this shows that it is ready.
      await store.call("GET", "secret/config");
      return store;
    } catch {
      // Still starting.
    }
  }
  await store.stop();
  throw new MimirError({
    code: "MIMIR_OPENBAO_START",
    place: binary,
    reason: "The development server did not start.",
    remedy: "Run it with `server -dev` to see why.",
  });
}

async function call(store: DevStore, method: string, path: string, body?: object | string): Promise<unknown> {
  const { request } = store.address.startsWith("https:") ? https : http;
  const headers = { "X-Vault-Token": store.rootToken };
  const outgoing = request(`${store.address}/v1/${path}`, { method, headers, ca: store.caCert, agent: false });
  outgoing.end(typeof body === "object" ? JSON.stringify(body) : body);
  const [response] = (await once(outgoing, "response")) as [http.IncomingMessage];
  const reply = await text(response);
  if ((response.statusCode as number) < 300) return reply ? JSON.parse(reply) : undefined;
  throw new MimirError({
    code: "MIMIR_OPENBAO_START",
    place: path,
    reason: `The development server answered ${method} with ${response.statusCode} ${reply.trim()}.`,
    remedy: `Use OpenBao 2 or a current Vault.`,
  });
}
