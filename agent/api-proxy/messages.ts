import type { IncomingHttpHeaders } from "node:http";

export interface Request {
  method: string;
  /** From `/v1/` on, with its query. */
  path: string;
  /** By lower-case name. */
  headers: Record<string, string>;
  body: string;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
}
