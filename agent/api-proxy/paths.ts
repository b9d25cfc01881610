import { posix } from "node:path";
import { headerOf, NAMESPACE, type Request } from "./messages.ts";

const withoutQuery = (path: string): string => path.replace(/\?.*/s, "");

/** Byte by byte, so that no escape is an error. */
const decoded = (text: string): string =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** A request may name a host, which is ignored, and an address that ends in a slash doubles the first one. */
export const pathOf = (target: string): string => target.replace(/^(https?:\/\/[^/]*)?\/+/i, "/");

/**
 * Whether `..` could lead out of `/v1/`, and so to another service behind the store's gateway. Gateways differ in what
 * they decode and take for a separator, so every possible `..` counts, and only a certain step down makes up for one.
 */
export function leavesApi(path: string): boolean {
  let depth = 0;
  for (const segment of withoutQuery(path).split("/").slice(2)) {
    const names = decoded(segment)
      .split(/[/\\#]/)
      .map((name) => name.replace(/;.*/s, ""));
    const stepsUp = names.filter((name) => name === "..").length;
    if (stepsUp > 0) depth -= stepsUp;
    else if (names.some((name) => name !== "" && name !== ".")) depth++;
    if (depth < 0) return true;
  }
  return false;
}

/** What Vault routes the request by: a slash, the namespace and the path after `/v1/`, decoded and cleaned. */
export function routeOf(request: Request): string {
  const path = decoded(withoutQuery(request.path)).slice("/v1/".length);
  return posix.join("/", headerOf(request, NAMESPACE), path).replace(/\/$/, "");
}
