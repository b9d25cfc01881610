import { MimirError } from "../../base/errors.ts";
import { parseJson } from "../../base/json.ts";
import { compileTemplate } from "../../templates/index.ts";
import { storeText } from "./cases.js";

// The store keeps KV v2 numbers as floats, so the recording has this one rounded.
const recorded = JSON.parse(storeText);

function refusal(code, place, reason) {
  return new MimirError({ code, place, reason, remedy: `Check ${place}.` });
}

function found(data, kv2 = false) {
  const reply = parseJson(JSON.stringify({ request_id: "r-1", lease_id: "", lease_duration: 0, data }));
  return { status: "found", reply, values: kv2 ? reply.get("data").get("data") : reply.get("data"), kv2 };
}

/** A host over plain objects. `secret/` is KV v2, `denied/` is refused, and a write echoes its arguments. */
export class MemoryHost {
  asked = [];
  files = new Map();
  /** Each new request is pending until `settle`. */
  slow = false;
  #answers = new Map();
  #waiting = new Map();
  #remembered = new Map();

  constructor(secrets = recorded.secrets) {
    this.secrets = secrets;
  }

  secret(request) {
    const key = JSON.stringify([request.kind, request.path, request.data]);
    if (!this.#answers.has(key) && !this.#waiting.has(key)) {
      this.asked.push(request);
      (this.slow ? this.#waiting : this.#answers).set(key, this.#answer(request));
    }
    return this.#answers.get(key) ?? { status: "pending" };
  }

  /** Lets the first `count` pending answers arrive. */
  settle(count = Infinity) {
    for (const [key, answer] of [...this.#waiting].slice(0, count)) {
      this.#answers.set(key, answer);
      this.#waiting.delete(key);
    }
  }

  #answer({ kind, path: typed, data }) {
    const bare = typed.replace(/\?.*/, "").replace(/^\/+|\/+$/g, "");
    const path = bare.replace(/^secret\/(data|metadata)\//, "secret/");
    const missing = { status: "missing", error: refusal("MIMIR_SECRET_MISSING", path, "No secret is there.") };
    if (path.startsWith("denied/")) return { status: "failed", error: refusal("MIMIR_DENIED", path, "Denied.") };
    if (kind === "list") {
      const inside = Object.keys(this.secrets).filter((name) => name.startsWith(`${path}/`));
      const keys = new Set(inside.map((name) => name.slice(path.length + 1).replace(/\/.*/, "/")));
      return keys.size > 0 ? found({ keys: [...keys] }) : missing;
    }
    const values = Object.hasOwn(this.secrets, path) ? this.secrets[path] : kind === "write" && data;
    if (!values) return missing;
    if (bare.startsWith("secret/metadata/")) return found({ current_version: 1 });
    return path.startsWith("secret/") ? found({ data: values, metadata: { version: 1 } }, true) : found(values);
  }

  env(name) {
    return Object.hasOwn(recorded.env, name) ? recorded.env[name] : undefined;
  }

  networkAddresses() {
    return [
      { name: "lo", address: "127.0.0.1" },
      { name: "eth0", address: "fe80::1" },
      { name: "eth0", address: "10.1.2.3" },
    ];
  }

  now() {
    return Date.UTC(2024, 1, 5, 15, 4, 9, 120);
  }

  remember(key, make) {
    if (!this.#remembered.has(key)) this.#remembered.set(key, make().text);
    return this.#remembered.get(key);
  }

  readFile(path) {
    if (!this.files.has(path)) throw refusal("MIMIR_FILE", path, "No such file.");
    return this.files.get(path).bytes;
  }

  writeFile(path, bytes, options) {
    if (!path.startsWith("/mnt/secrets/")) throw refusal("MIMIR_FILE", path, "Outside the secret folder.");
    this.files.set(path, { bytes, ...options });
  }
}

export function compile(text, source = {}) {
  return compileTemplate({ name: "t", text, engine: "go", ...source });
}

export async function renderBytes(text, { host = new MemoryHost(), onMissingKey, ...source } = {}) {
  return (await compile(text, source)).render(host, { onMissingKey });
}

export async function render(text, options) {
  return (await renderBytes(text, options)).toString();
}

/** The MimirError that compiling or rendering ends with. */
export async function errorOf(text, options) {
  const outcome = await renderBytes(text, options).catch((error) => error);
  if (outcome instanceof MimirError) return outcome;
  throw new Error(`Expected a MimirError from ${text}, and got: ${outcome}`);
}
