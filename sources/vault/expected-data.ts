import { type JsonObject, objectAt } from "../../base/json.ts";
import { type Secret, secretOf } from "../source.ts";
import { incompleteReply } from "./reply-errors.ts";

// What a success must hold, where that depends on the mount. The rest is in reply-table.ts.

/** Below a mount, the writes that are made only for their result. */
const ISSUING =
  /^((issuer\/[^/]+\/)?(issue|sign|sign-verbatim)|creds|sts|encrypt|decrypt|hmac|datakey|create|create-orphan)(\/|$)|^role\/[^/]+\/secret-id$/;

/** Whether a write must give data. In a KV mount or a cubbyhole, a folder may have any name. */
export function operationOfWrite(path: string, mount: { path: string; type: string } | undefined): "issue" | "write" {
  if (!mount) return /\/issue\/[^/]+$/.test(path) ? "issue" : "write";
  return !/kv|cubbyhole/.test(mount.type) && ISSUING.test(path.slice(mount.path.length + 1)) ? "issue" : "write";
}

/** An empty KV v2 secret has an empty object for its keys. With null or anything else there, it is not understood. */
export function secretIn(reply: JsonObject, kv2: boolean, path: string): Secret {
  if (kv2 && !objectAt(objectAt(reply, "data"), "data")) throw incompleteReply(path, "keys where KV v2 has them");
  return secretOf(reply, kv2);
}
