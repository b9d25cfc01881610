import createVault from "node-vault";
import { type JsonObject, parseJson } from "../../base/json.ts";
import type { AuthSettings, StoreSettings } from "../../plan/plan.ts";
import type { HttpReply, HttpRequest, Transport } from "../http/transport.ts";
import { SourceError } from "../source-error.ts";
import { loginError } from "./login-errors.ts";
import { networkError } from "./network-errors.ts";
import { type Refusal, replyError } from "./reply-errors.ts";

export interface Call {
  token: string;
  /** Milliseconds. */
  timeout: number;
}

/** What node-vault hands to its HTTP library. */
interface VaultOptions {
  method: string;
  uri: string;
  headers: Record<string, string>;
  json?: object;
  timeout: number;
}

const MOST_REDIRECTS = 3;

// The apostrophe too, which node-vault's path templates would turn into an HTML entity.
const encodePath = (path: string): string => encodeURIComponent(path).replaceAll("%2F", "/").replaceAll("'", "%27");

/** The store's HTTP API. It holds no token, never retries, and fails only with a SourceError. */
export class VaultClient {
  readonly #vault: createVault.client;
  readonly #transport: Transport;
  readonly #origins: string[];
  readonly #settings: StoreSettings;
  readonly #mesh: string | undefined;

  constructor(settings: StoreSettings, transport: Transport, mesh?: string) {
    this.#settings = settings;
    this.#transport = transport;
    this.#mesh = mesh;
    this.#origins = [settings.address, ...settings.allowed].map((address) => new URL(address).origin);
    this.#vault = createVault({
      endpoint: settings.address,
      // `GET ?list=1` passes proxies that do not know the LIST method.
      noCustomHTTPVerbs: true,
      debug: () => {},
      "request-promise": { defaults: () => (options: VaultOptions) => this.#send(options) },
    } as createVault.VaultOptions);
    Object.assign(this.#vault, {
      // Set afterwards, since node-vault fills empty options from VAULT_TOKEN, VAULT_PREFIX and VAULT_NAMESPACE.
      token: "",
      pathPrefix: "",
      namespace: settings.namespace,
      // Its own would take any error on a path with `sys/health` in it for a success.
      handleVaultResponse: (reply: HttpReply) => reply,
    });
  }

  async login(auth: AuthSettings, jwt: string, timeout: number): Promise<JsonObject> {
    const options = { role: auth.role, jwt, mount_point: encodePath(auth.path), requestOptions: { timeout } };
    return bodyOf(await this.#vault.kubernetesLogin(options), (refusal) => loginError(refusal, auth, jwt));
  }

  async read(path: string, call: Call, query: [string, string][] = []): Promise<JsonObject> {
    const search = query.length > 0 ? `?${new URLSearchParams(query)}` : "";
    const reply = await this.#vault.read(encodePath(path) + search, optionsFor(call));
    return bodyOf(reply, (refusal) => replyError(refusal, path, "read"));
  }

  async list(path: string, call: Call): Promise<JsonObject> {
    const reply = await this.#vault.list(`${encodePath(path)}/`, optionsFor(call));
    return bodyOf(reply, (refusal) => replyError(refusal, `${path}/`, "list"));
  }

  async write(path: string, data: object, call: Call): Promise<JsonObject> {
    const reply = await this.#vault.write(encodePath(path), data, optionsFor(call));
    return bodyOf(reply, (refusal) => replyError(refusal, path, "update"));
  }

  #send({ method, uri, headers, json, timeout }: VaultOptions): Promise<HttpReply> {
    return this.exchange({
      method,
      url: new URL(uri),
      headers: { ...headers, "X-Vault-Request": "true", ...(json && { "Content-Type": "application/json" }) },
      body: json && JSON.stringify(json),
      timeout,
    });
  }

  /** Follows a standby to the active node, but the token goes to no host that the administrator did not allow. */
  async exchange(original: HttpRequest): Promise<HttpReply> {
    const request = { ...original };
    for (let redirects = 0; ; redirects++) {
      const reply = await this.#transport.send(request).catch((error: unknown) => {
        throw networkError(error, request.url.origin, this.#mesh);
      });
      const { location = "" } = reply.headers;
      if (![301, 302, 307, 308].includes(reply.status) || !URL.canParse(location, request.url.href)) return reply;
      request.url = new URL(location, request.url);
      if (redirects === MOST_REDIRECTS || !this.#origins.includes(request.url.origin)) {
        throw this.#redirectError(request.url.origin);
      }
    }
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
        : "Use the active node's address, or add that one with --allow-store.",
    });
  }
}

function optionsFor({ token, timeout }: Call): object {
  return { timeout, headers: { "X-Vault-Token": token } };
}

function bodyOf({ status, headers, body: text }: HttpReply, errorFor: (refusal: Refusal) => SourceError): JsonObject {
  if (status === 204) return new Map();
  const json = parseJson(text);
  // A gateway's own JSON has neither field.
  const body = json instanceof Map && ["data", "auth", "errors"].some((field) => json.has(field)) ? json : undefined;
  if (status === 200 && body) return body;
  throw errorFor({ status, body, retryAfter: waitOf(headers["retry-after"], headers.date) });
}

/** Retry-After is seconds or a date. A date is set against the server's own clock where it gives one. */
function waitOf(retryAfter = "", date = ""): number | undefined {
  const wait = /^\d+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : Date.parse(retryAfter) - (Date.parse(date) || Date.now());
  return wait > 0 ? wait : undefined;
}
