import type { IncomingMessage } from "node:http";
import { Readable } from "node:stream";

/** By lower-case name, with a value for each time that the header was sent. */
export type Headers = Record<string, string[]>;

/** A stream if it is too long to hold, or may never end. */
export type Body = Buffer | Readable;

export interface Request {
  method: string;
  /** From `/v1/` on, with its query, as the app sent it. */
  path: string;
  headers: Headers;
  body: Body;
  /** Set once the request is known to issue and change nothing. */
  repeatable?: boolean;
}

export interface Reply {
  status: number;
  headers: Headers;
  body: Body;
}

export const TOKEN = "x-vault-token";
export const NAMESPACE = "x-vault-namespace";

// A body that is held can be sent again, after a redirect or a new login. More would not fit the agent's memory limit.
const MOST_HELD_BYTES = 8 * 2 ** 20;

const HOP_BY_HOP = /^(host|connection|keep-alive|proxy-.*|te|trailer|upgrade|expect|transfer-encoding)$/;

/** Vault reads the first value of a repeated header. */
export const headerOf = ({ headers }: Request | Reply, name: string): string => headers[name]?.[0] ?? "";

/** Empty if the request has no token. */
export const tokenOf = (request: Request): string =>
  headerOf(request, TOKEN) || (/^Bearer (.+)$/.exec(headerOf(request, "authorization"))?.[1] ?? "");

export const failure = (status: number, ...errors: string[]): Reply => ({
  status,
  headers: { "content-type": ["application/json"] },
  body: Buffer.from(JSON.stringify({ errors })),
});

/** The headers that are about the message, and not about the connection that it came on. */
export function endToEndHeaders(message: IncomingMessage): Headers {
  const named = (message.headers.connection ?? "").toLowerCase().split(/\s*,\s*/);
  const entries = Object.entries(message.headersDistinct as Headers);
  return Object.fromEntries(entries.filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name)));
}

/** The whole body if it is short enough to hold, and otherwise a stream of it from its first byte. */
export async function bodyOf(message: IncomingMessage): Promise<Body> {
  const rest: AsyncIterableIterator<Buffer> = message[Symbol.asyncIterator]();
  const pieces: Buffer[] = [];
  for (let size = 0; size <= MOST_HELD_BYTES; ) {
    const { done, value } = await rest.next();
    if (done) return Buffer.concat(pieces);
    pieces.push(value);
    size += value.length;
  }
  async function* whole(): AsyncIterable<Buffer> {
    yield* pieces.splice(0);
    yield* rest;
  }
  return Readable.from(whole(), { objectMode: false }).once("close", () => message.destroy());
}

export function discard({ body }: Reply): void {
  if (body instanceof Readable) body.destroy();
}
