import { systemClock } from "../../base/clock.ts";
import { type JsonObject, objectAt } from "../../base/json.ts";
import { listOf, quoted } from "../../base/words.ts";
import type { Plan } from "../../plan/plan.ts";
import { readEitherPath, sourceRequestOf } from "../../sources/request.ts";
import { failedWith } from "../../sources/source-error.ts";
import { loginNamespaceOf } from "../../sources/vault/auth-path.ts";
import type { Call, VaultClient } from "../../sources/vault/client.ts";
import { type Mount, Mounts } from "../../sources/vault/mounts.ts";
import { outsideLoginNamespace, policyPathOf } from "../../sources/vault/path-remedies.ts";
import { hasCause } from "../../sources/vault/reply-errors.ts";
import { SecretReader } from "../../sources/vault/secret-reader.ts";
import { StandbyLag } from "../../sources/vault/standby-lag.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import { childLeaseGrants, engineGrant, type Grant, grantsIn, kvGrant } from "../lint/grants.ts";
import { cleanPath } from "../lint/required-access.ts";
import { type CheckRunner, failed, ok, type Result, skipped, warning } from "./check.ts";

interface Request {
  kind: RequiredAccess["kind"];
  path: string;
  escaped?: true;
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
  readonly #lag: StandbyLag;
  readonly #loginNamespace: string | undefined;

  constructor(client: VaultClient, call: Call, plan: Plan) {
    this.#client = client;
    this.#call = call;
    this.#plan = plan;
    this.#mounts = new Mounts(client);
    this.#lag = new StandbyLag(client, systemClock, { loggedInAt: systemClock.now() });
    this.#loginNamespace = loginNamespaceOf(plan.auth);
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
    const [{ kind }, path] = [request, cleanPath(request.path, request.escaped)];
    const mount = await this.#lag.retryWhileLagging(this.#call, () =>
      this.#mounts.of(path, this.#call).catch(unlessBehind),
    );
    const namespace = this.#loginNamespace;
    if (!mount && namespace !== undefined && policyPathOf(path, namespace) === undefined)
      return failed("MIMIR_DENIED", `${path}: Permission denied.`, outsideLoginNamespace(path, namespace));
    // The store hides a mount from a role that may use none of it.
    if (!mount) return this.#ask(path, grantsIn(namespace, { kind, path }, this.#plan.store.kvMounts ?? []));
    if (mount.type === "kv" && kind !== "write") return this.#read(request, mount);
    const grant = mount.type === "kv" ? kvGrant(kind, path, versioned(mount)) : engineGrant(kind, path);
    const inPolicy = { ...grant, path: policyPathOf(grant.path, namespace) ?? grant.path };
    const result = await this.#ask(path, [inPolicy]);
    return (result.status === "ok" && (await this.#checkChildLeases(path, inPolicy))) || result;
  }

  /** A warning if the path is in a child namespace whose leases the role may not renew. */
  async #checkChildLeases(name: string, grant: Grant): Promise<Result | undefined> {
    const paths = childLeaseGrants(grant).map(({ path }) => path);
    const held = paths.length > 0 ? await this.#capabilities(paths) : undefined;
    const lacking = held ? paths.filter((path) => !allows(held, { path, capabilities: ["update"] })) : [];
    // Only a namespace has a `sys/` of its own. Without one, the slash is part of the mount's name.
    const [first] = lacking;
    if (first === undefined || !(await this.#answers(first.replace(/leases\/\w+$/, "internal/ui/mounts"))))
      return undefined;
    const message = `${name} is allowed, but its leases are in a child namespace, where the role may not renew or check them.`;
    const rules = lacking.map((path) => ruleOf({ path, capabilities: ["update"] }));
    return warning("MIMIR_DENIED", message, `Give the role a policy with: ${listOf(rules)}`);
  }

  #answers(path: string): Promise<boolean> {
    return this.#client.read(this.#inLoginNamespace(path), this.#call).then(
      () => true,
      () => false,
    );
  }

  /** By path. Undefined if the role may not ask. */
  async #capabilities(paths: string[]): Promise<JsonObject | undefined> {
    const asked = this.#client.write(this.#inLoginNamespace("sys/capabilities-self"), { paths }, this.#call);
    const reply = await asked.catch((error: unknown) =>
      failedWith(error, "denied") ? undefined : Promise.reject(error),
    );
    return reply && (objectAt(reply, "data") ?? new Map());
  }

  #inLoginNamespace(path: string): string {
    return this.#loginNamespace === undefined ? path : `${this.#loginNamespace}/${path}`;
  }

  async #read({ kind, path, escaped, keys, optional }: Request, mount: Mount): Promise<Result> {
    const name = cleanPath(path, escaped);
    const options = { kvMounts: [versioned(mount)], lag: this.#lag, loginNamespace: this.#loginNamespace };
    const reader = new SecretReader(this.#client, options);
    const read = readEitherPath(sourceRequestOf({ kind, path, escaped }), (each) => reader.read(each, this.#call));
    const fetched = await read.catch((error: unknown) => {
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
    const held = await this.#capabilities(grants.map(({ path }) => path));
    if (!held) return skipped(`${name}: the role may not ask what it is allowed.`, "Give it the default policy.");
    if (grants.some((grant) => allows(held, grant)))
      return ok(
        `${name} is allowed. It was not requested, since that may issue or change something, so whether it exists is not known.`,
      );
    const message = `${name}: Permission denied: no policy of the role ${quoted(this.#plan.auth.role)} allows it.`;
    return failed("MIMIR_DENIED", message, `Give the role a policy with: ${listOf(grants.map(ruleOf), "or")}`);
  }
}

function allows(held: JsonObject, { path, capabilities }: Grant): boolean {
  const granted = held.get(path);
  return Array.isArray(granted) && [...capabilities, "root"].some((capability) => granted.includes(capability));
}

function ruleOf({ path, capabilities, onlyIf }: Grant): string {
  const rule = `path ${JSON.stringify(path)} { capabilities = ${JSON.stringify(capabilities)} }`;
  return onlyIf ? `${rule} on ${onlyIf}` : rule;
}

/** A standby answers 412 when it knows that it is behind. */
function unlessBehind(error: unknown): undefined {
  if (!hasCause(error, "behind")) throw error;
}

/** Merges the accesses into one request for each path, with every key that is asked of it. */
function requestsOf(needs: RequiredAccess[]): Request[] {
  const requests = new Map<string, Request>();
  for (const { kind, path, escaped, key, optional = false } of needs) {
    if (path === undefined) continue;
    const request = requests.get(`${kind} ${path}`) ?? { kind, path, escaped, keys: new Set<string>(), optional };
    if (key !== undefined) request.keys.add(key);
    requests.set(`${kind} ${path}`, { ...request, optional: request.optional && optional });
  }
  return [...requests.values()];
}
