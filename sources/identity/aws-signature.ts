import { createHash, createHmac } from "node:crypto";

export interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  /** By the wall clock. Absent for keys that do not end. */
  expiresAt?: number;
}

export interface AwsRequest {
  method: string;
  url: URL;
  /** All are signed, and so is the URL's host. No two names may differ only in case. */
  headers: Record<string, string>;
  body: string;
}

export interface Signing {
  credentials: AwsCredentials;
  service: string;
  region: string;
  /** By the wall clock. */
  time: number;
}

const ALGORITHM = "AWS4-HMAC-SHA256";

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");
const hmac = (key: string | Buffer, text: string): Buffer => createHmac("sha256", key).update(text).digest();

/** As RFC 3986 has it, which leaves fewer characters alone than `encodeURIComponent` does. */
const escaped = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

const inOrder = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** The request's headers with those of Signature Version 4 added. It does not fit S3, which signs paths differently. */
export function signedHeaders(
  request: AwsRequest,
  { credentials, service, region, time }: Signing,
): Record<string, string> {
  const stamp = new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
  const { accessKeyId, secretAccessKey, sessionToken } = credentials;
  const headers = {
    ...request.headers,
    "X-Amz-Date": stamp,
    ...(sessionToken && { "X-Amz-Security-Token": sessionToken }),
  };
  const signed = Object.entries({ ...headers, host: request.url.host })
    .map(([name, value]) => [name.toLowerCase(), value.trim().replace(/\s+/g, " ")] as const)
    .sort(([a], [b]) => inOrder(a, b));
  const names = signed.map(([name]) => name).join(";");
  const canonical = [
    request.method,
    // The path is escaped already, and is escaped once more.
    request.url.pathname.replace(/\/+/g, "/").split("/").map(escaped).join("/"),
    canonicalQuery(request.url),
    signed.map(([name, value]) => `${name}:${value}\n`).join(""),
    names,
    sha256(request.body),
  ].join("\n");
  const scope = [stamp.slice(0, 8), region, service, "aws4_request"];
  const key = scope.reduce<string | Buffer>(hmac, `AWS4${secretAccessKey}`);
  const signature = hmac(key, [ALGORITHM, stamp, scope.join("/"), sha256(canonical)].join("\n")).toString("hex");
  const credential = [accessKeyId, ...scope].join("/");
  return {
    ...headers,
    Authorization: `${ALGORITHM} Credential=${credential}, SignedHeaders=${names}, Signature=${signature}`,
  };
}

function canonicalQuery({ searchParams }: URL): string {
  return [...searchParams]
    .map(([name, value]) => [escaped(name), escaped(value)] as const)
    .sort(([a, first], [b, second]) => inOrder(a, b) || inOrder(first, second))
    .map((pair) => pair.join("="))
    .join("&");
}
