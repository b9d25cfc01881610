import createVault from "node-vault";
import type { JsonObject } from "../../base/json.ts";
import { terms } from "../../base/terms.ts";
import type { HttpReply, HttpRequest, Transport } from "../http/transport.ts";
import { SourceError } from "../source-error.ts";
import { atAuthMount } from "./auth-path.ts";
import type { LoginAttempt } from "./login-errors.ts";
import { networkError, unreachableRemedy } from "./network-errors.ts";
import { isRepeatable } from "./repeatable.ts";
import { type Asked, parseReply, type Reply } from "./reply.ts";
import { hasCause, ReplyError } from "./reply-errors.ts";
import { meaningOf } from "./reply-table.ts";
import { noteDate } from "./server-time.ts";
import type { VaultSettings } from "./settings.ts";

export interface Call {
  token: string;
  /** Milliseconds. */
  timeout: number;
  /** In place of the client's namespace. Empty for the root namespace. */
  namespace?: string;
  /** Set by a caller that knows the request to issue nothing, such as a read on a KV mount. */
  repeatable?: boolean;
}

/** A renewal, look-up or revocation of a lease or a token. */
export interface GrantRequest {
  operation: "lease" | "token";
  path: string;
  /** Goes after `path`. Errors leave it out, since a lease's id is enough to renew or revoke it. */
  leaseId?: string;
  /** Absent for a GET. */
  sent?: object;
}

/** A success that holds what was asked for. */
export type Success = Reply & { body: JsonObject };

/** What node-vault hands to its HTTP library. */
interface NodeVaultRequest {
  method: string;
  uri: string;
  headers: Record<string, string>;
  json?: object;
  timeout: number;
  repeatable?: boolean;
}

const MOST_REDIRECTS = 3;

// Apostrophes are escaped too, since node-vault's path templates would turn them into HTML entities.
const encodePath = (path: string): string => encodeURIComponent(path).replaceAll("%2F", "/").replaceAll("'", "%27");

/** Vault's HTTP API. It holds no token, never retries, and fails only with a SourceError. */
export class VaultClient {
  readonly #vault: createVault.client;
  readonly #transport: Transport;
  readonly #origins: string[];
  readonly #settings: VaultSettings;
  readonly address: string;
  readonly unreachableRemedy: string;

  constructor(settings: VaultSettings, transport: Transport) {
    this.#settings = settings;
    this.#transport = transport;
    this.address = settings.address;
    this.unreachableRemedy = unreachableRemedy(settings.unreachableHint);
    this.#origins = [settings.address, ...settings.allowed].map((address) => new URL(address).origin);
    this.#vault = createVault({
      endpoint: settings.address,
      // `GET ?list=1` passes proxies that do not know the LIST method.
      noCustomHTTPVerbs: true,
      debug: () => {},
      "request-promise": { defaults: () => (options: NodeVaultRequest) => this.#send(options) },
    } as createVault.VaultOptions);
    Object.assign(this.#vault, {
      // Set afterwards, since node-vault fills empty options from VAULT_TOKEN, VAULT_PREFIX and VAULT_NAMESPACE.
      token: "",
      pathPrefix: "",
      namespace: "",
      // node-vault's own handler takes any error on a path that contains `sys/health` for a success.
      handleVaultResponse: (reply: HttpReply) => reply,
    });
  }

  get namespace(): string | undefined {
    return this.#settings.namespace;
  }

  async login(login: LoginAttempt, timeout: number): Promise<JsonObject> {
    const { auth, fields } = login;
    const isDenial = (error: unknown): boolean => hasCause(error, "loginDenied", "noAuthMethod");
    return atAuthMount(auth, isDenial, async (mount) => {
      const options = this.#optionsFor({ token: "", timeout });
      const reply = await this.#vault.write(encodePath(`${mount}/login`), fields, options);
      const asked = { operation: "login", path: `${mount}/login`, sent: [auth.role], login } as const;
      return this.#successOf(parseReply(reply), asked).body;
    });
  }

  async read(path: string, call: Call, query: [string, string][] = []): Promise<JsonObject> {
    const search = query.length > 0 ? `?${new URLSearchParams(query)}` : "";
    const reply = await this.#vault.read(encodePath(path) + search, this.#optionsFor(call));
    return this.#successOf(parseReply(reply), { operation: "read", path, sent: query }).body;
  }

  async list(path: string, call: Call): Promise<JsonObject> {
    const reply = await this.#vault.list(`${encodePath(path)}/`, this.#optionsFor(call));
    return this.#successOf(parseReply(reply), { operation: "list", path: `${path}/` }).body;
  }

  async write(path: string, data: object, call: Call, operation: "write" | "issue" = "write"): Promise<JsonObject> {
    const reply = await this.#vault.write(encodePath(path), data, this.#optionsFor(call));
    return this.#successOf(parseReply(reply), { operation, path, sent: data }).body;
  }

  async manageGrant(request: GrantRequest, call: Call): Promise<Success> {
    const path = encodePath(request.leaseId ? `${request.path}/${request.leaseId}` : request.path);
    const options = this.#optionsFor(call);
    const reply = await (request.sent
      ? this.#vault.write(path, request.sent, options)
      : this.#vault.read(path, options));
    return this.#successOf(parseReply(reply), request);
  }

  /** Has the next request made on a new connection, which may reach another node. */
  reconnect(): void {
    this.#transport.abandon(new URL(this.address));
  }

  #optionsFor({ token, timeout, repeatable, namespace = this.#settings.namespace }: Call): object {
    const headers = { ...(token && { "X-Vault-Token": token }), ...(namespace && { "X-Vault-Namespace": namespace }) };
    return { timeout, headers, repeatable };
  }

  #send({ method, uri, headers, json, timeout, repeatable }: NodeVaultRequest): Promise<HttpReply> {
    return this.exchange({
      method,
      url: new URL(uri),
      headers: { ...headers, "X-Vault-Request": "true", ...(json && { "Content-Type": "application/json" }) },
      body: json && JSON.stringify(json),
      timeout,
      repeatable: repeatable && method === "GET",
    });
  }

  /**
   * Follows a standby to the active node, but the token goes to no host that the administrator did not allow.
   * A redirect that `follows` turns down is given as the reply.
   */
  async exchange(original: HttpRequest, follows = (_target: URL): boolean => true): Promise<HttpReply> {
    const request = { ...original, repeatable: original.repeatable || isRepeatable(original, this.address) };
    for (let redirects = 0; ; redirects++) {
      const reply = await this.#transport.send(request).catch((error: unknown) => {
        throw networkError(error, request.url.origin, this.unreachableRemedy);
      });
      this.#leaveIfUnfit(reply, [original.url, request.url]);
      const { location = "" } = reply.headers;
      if (![301, 302, 307, 308].includes(reply.status) || !URL.canParse(location, request.url.href)) return reply;
      const target = new URL(location, request.url);
      if (!follows(target)) return reply;
      reply.unread?.destroy();
      [request.url, request.path] = [target, undefined];
      if (redirects === MOST_REDIRECTS || !this.#origins.includes(request.url.origin)) {
        throw this.#redirectError(request.url.origin);
      }
    }
  }

  #successOf(reply: Reply, asked: Asked): Success {
    const meaning = meaningOf(reply, asked);
    if (meaning) throw new ReplyError(meaning, reply, { ...asked, address: this.address });
    noteDate(reply);
    return reply as Success;
  }

  /** After a failover the old cluster still answers on open connections, while its name leads to the new one. */
  #leaveIfUnfit(reply: HttpReply, urls: URL[]): void {
    if (reply.status < 400 || !meaningOf(parseReply(reply), { path: "" })?.leave) return;
    for (const url of urls) this.#transport.abandon(url);
  }

  #redirectError(origin: string): SourceError {
    const looping = this.#origins.includes(origin);
    return new SourceError("unavailable", {
      code: "MIMIR_STORE_REDIRECT",
      place: this.#settings.address,
      reason: looping
        ? "The store redirects in a loop."
        : `The store redirects to ${origin}, which is not an allowed store.`,
      remedy: looping
        ? "Check each node's api_addr."
        : `Use the active node's address, or allow that one with ${terms().allowedStores}.`,
    });
  }
}
