import type { HttpRequest } from "../http/transport.ts";

// Look-ups, renewals and revocations, whose result is the same however often they are made.
const REPEATABLE =
  /^\/v1\/(sys\/(internal\/ui\/mounts|leases\/(lookup|renew|revoke))(\/|$)|auth\/token\/(lookup|renew|revoke)-self$)/;

/** Whether the path alone shows that a request issues nothing. `address` is the store's, which may have a prefix. */
export function isRepeatable({ method, url }: HttpRequest, address: string): boolean {
  const isList = method === "LIST" || (method === "GET" && /^(1|true)$/.test(url.searchParams.get("list") ?? ""));
  return isList || REPEATABLE.test(url.href.slice(address.length));
}
