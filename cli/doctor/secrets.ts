import { objectAt } from "../../base/json.ts";
import { listOf, quoted } from "../../base/words.ts";
import type { Plan } from "../../plan/plan.ts";
import { sourceRequestOf } from "../../sources/request.ts";
import { failedWith } from "../../sources/source-error.ts";
import type { Call, VaultClient } from "../../sources/vault/client.ts";
import { type Mount, Mounts } from "../../sources/vault/mounts.ts";
import { SecretReader } from "../../sources/vault/secret-reader.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import { engineGrant, type Grant, grantsFor, kvGrant } from "../lint/grants.ts";
import { cleanPath } from "../lint/required-access.ts";
import { type CheckRunner, failed, ok, type Result, skipped } from "./check.ts";

interface Request {
  kind: RequiredAccess["kind"];
  path: string;
  keys: Set<string>;
  optional: boolean;
}

const versioned = ({ path, kv2 }: Mount): [string, 1 | 2] => [path, kv2 ? 2 : 1];

/** Checks a role's access. Only KV is really read; elsewhere a read may create an account, so it checks the policy. */
export class SecretChecker {
  readonly #client: VaultClient;
  readonly #call: Call;
  readonly #plan: Plan;
  readonly #mounts: Mounts;

  constructor(client: VaultClient, call: Call, plan: Plan) {
    this.#client = client;
    this.#call = call;
    this.#plan = plan;
    this.#mounts = new Mounts(client);
  }

  async checkAll(needs: RequiredAccess[], runner: CheckRunner, stop: AbortSignal): Promise<void> {
    for (const request of requestsOf(needs)) {
      if (stop.aborted)
        return runner.add("secret", failed("MIMIR_INTERRUPTED", "The rest were not tried.", "Run this again."));
      await runner.run("secret", () => this.#check(request));
    }
    for (const { place } of needs.filter(({ path }) => path === undefined)) {
      runner.add("secret", skipped(`${place} computes a path.`, "Try the template with `mimir run`."));
    }
  }

  async #check(request: Request): Promise<Result> {
    const [{ kind }, path] = [request, cleanPath(request.path)];
    const mount = await this.#mounts.of(path, this.#call);
    // The store hides a mount from a role that may use none of it.
    if (!mount) return this.#ask(path, grantsFor(kind, path, this.#plan.store.kvMounts ?? []));
    if (mount.type !== "kv") return this.#ask(path, [engineGrant(kind, path)]);
    return kind === "write" ? this.#ask(path, [kvGrant(kind, path, versioned(mount))]) : this.#read(request, mount);
  }

  async #read({ kind, path, keys, optional }: Request, mount: Mount): Promise<Result> {
    const name = cleanPath(path);
    const store = new SecretReader(this.#client, [versioned(mount)]);
    const fetched = await store.read(sourceRequestOf({ kind, path }), this.#call).catch((error: unknown) => {
      if (!optional || !failedWith(error, "missing")) throw error;
    });
    if (!fetched) return ok(`${name} is absent, which the template allows.`);
    const had = [...fetched.secret.values.keys()];
    const lacking = [...keys].filter((key) => !had.includes(key));
    if (lacking.length === 0) return ok(`${name} can be ${kind === "list" ? "listed" : "read"}.`);
    const message = `${name} has no key ${listOf(lacking.map(quoted), "or")}. Its keys are ${listOf(had) || "none"}.`;
    return failed("MIMIR_KEY_MISSING", message, "Correct the key's name, or add it to the secret.");
  }

  /** Asks the store whether the role has any one of `grants`, without touching the secret. */
  async #ask(name: string, grants: Grant[]): Promise<Result> {
    const paths = grants.map(({ path }) => path);
    const reply = await this.#client.write("sys/capabilities-self", { paths }, this.#call).catch((error: unknown) => {
      if (!failedWith(error, "denied")) throw error;
    });
    if (!reply) return skipped(`${name}: the role may not ask what it is allowed.`, "Give it the default policy.");
    const allows = ({ path, capabilities }: Grant): boolean => {
      const held = objectAt(reply, "data")?.get(path);
      return Array.isArray(held) && [...capabilities, "root"].some((capability) => held.includes(capability));
    };
    if (grants.some(allows))
      return ok(`${name} is allowed. It was not requested, since that may issue or change something.`);
    const rules = grants.map(({ path, capabilities, onlyIf }) => {
      const rule = `path ${JSON.stringify(path)} { capabilities = ${JSON.stringify(capabilities)} }`;
      return onlyIf ? `${rule} on ${onlyIf}` : rule;
    });
    const message = `${name}: Permission denied: no policy of the role ${quoted(this.#plan.auth.role)} allows it.`;
    return failed("MIMIR_DENIED", message, `Give the role a policy with: ${listOf(rules, "or")}`);
  }
}

/** Merges the accesses into one request for each path, with every key that is asked of it. */
function requestsOf(needs: RequiredAccess[]): Request[] {
  const requests = new Map<string, Request>();
  for (const { kind, path, key, optional = false } of needs) {
    if (path === undefined) continue;
    const request = requests.get(`${kind} ${path}`) ?? { kind, path, keys: new Set<string>(), optional };
    if (key !== undefined) request.keys.add(key);
    requests.set(`${kind} ${path}`, { ...request, optional: request.optional && optional });
  }
  return [...requests.values()];
}
