import { type JsonObject, objectAt } from "../../base/json.ts";
import { type Secret, secretOf } from "../source.ts";
import { incompleteReply } from "./reply-errors.ts";

// What a success must hold, where that depends on the mount. The rest is in reply-table.ts.

/** Below a mount, the writes that are made only for their result. */
const ISSUING =
  /^((issuer\/[^/]+\/)?(issue|sign|sign-verbatim)|creds|sts|encrypt|decrypt|encode|decode|hmac|datakey|create|create-orphan)(\/|$)|^role\/[^/]+\/secret-id$/;

/** KV and the cubbyhole, which a namespace has under a type of its own. */
export const storesData = (mountType: string): boolean => ["kv", "cubbyhole", "ns_cubbyhole"].includes(mountType);

/** Whether a write must give data. In a KV mount or a cubbyhole, a folder may have any name. */
export function operationOfWrite(path: string, mount: { path: string; type: string } | undefined): "issue" | "write" {
  if (!mount) return /\/issue\/[^/]+$/.test(path) ? "issue" : "write";
  return !/kv|cubbyhole/.test(mount.type) && ISSUING.test(path.slice(mount.path.length + 1)) ? "issue" : "write";
}

/**
 * An empty KV v2 secret has an empty object for its keys, inside its data. KV v1 and the cubbyhole refuse to store an
 * empty one ("missing data fields"). So data is empty only in a table of the system's, such as that of audit devices.
 */
export function secretIn(reply: JsonObject, kv2: boolean, path: string, mountType?: string): Secret {
  const data = objectAt(reply, "data");
  if (kv2 && !objectAt(data, "data")) throw incompleteReply(path, "keys where KV v2 has them");
  const system = mountType ? mountType.endsWith("system") : /(^|\/)sys\//.test(path);
  if (!data?.size && !objectAt(reply, "auth") && !system) throw incompleteReply(path, "data");
  return secretOf(reply, kv2);
}

/** Another engine may give a list without keys, but KV answers 404 for an empty folder. */
export function listIn(reply: JsonObject, path: string, mountType = "kv"): Secret {
  if (storesData(mountType) && !objectAt(reply, "data")?.has("keys")) throw incompleteReply(path, "keys");
  return secretOf(reply);
}
