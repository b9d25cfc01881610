// The app may use the agent's token, but not have it.
import { pipeline, type Readable, Transform } from "node:stream";
import { objectAt, parseJson, stringAt, stringifyJson } from "../../base/json.ts";
import { discard, failure, headerOf, type Reply, type Request } from "./messages.ts";
import { routeOf } from "./paths.ts";

/** Whether Vault answers this request with the token that it is sent with. */
function echoesToken(request: Request): boolean {
  const [endpoint, self] = /\/auth\/token\/(?:lookup|renew)(-self)?$/.exec(routeOf(request)) ?? [];
  if (!endpoint || self) return endpoint !== undefined;
  // Without another token to look up, Vault takes the caller's. It reads no body of a GET.
  const isWrite = request.method === "POST" || request.method === "PUT";
  const json = isWrite && Buffer.isBuffer(request.body) ? parseJson(request.body.toString()) : undefined;
  return !(json instanceof Map && stringAt(json, "token"));
}

/** A wrapped reply is opened later, perhaps at the store itself, where the agent cannot remove its token. */
export function refusalToWrap(request: Request): Reply | undefined {
  if (!headerOf(request, "x-vault-wrap-ttl") || !echoesToken(request)) return undefined;
  return failure(400, "A wrapped reply would hold the agent's token. Send this request without X-Vault-Wrap-TTL.");
}

/** The reply to a request that was sent with the agent's token, without that token. */
export function concealing(token: string, request: Request, reply: Reply): Reply {
  const hasFields = reply.status === 200 && request.method !== "HEAD" && echoesToken(request);
  return withoutTokenBytes(token, hasFields ? withoutTokenFields(reply) : reply);
}

/** Whatever the endpoint: a help page, an error or a gateway may repeat the token anywhere. */
function withoutTokenBytes(token: string, { status, headers: sent, body }: Reply): Reply {
  const without = (text: string): string => text.replaceAll(token, "");
  const headers = Object.fromEntries(Object.entries(sent).map(([name, values]) => [name, values.map(without)]));
  if (!Buffer.isBuffer(body)) return { status, headers, body: masked(token, body) };
  const reply = { status, headers, body };
  return body.includes(token) ? withBody(reply, Buffer.from(without(body.toString("latin1")), "latin1")) : reply;
}

/** A stream's length may have been stated already, so the token is overwritten and not removed. */
function masked(token: string, body: Readable): Readable {
  let held = "";
  const mask = new Transform({
    transform(piece: Buffer, _encoding, done) {
      const text = (held + piece.toString("latin1")).replaceAll(token, "*".repeat(token.length));
      // Only what may be the token's start waits for the next piece, so that a log's lines are not delayed.
      let end = Math.max(0, text.length - token.length);
      while (!token.startsWith(text.slice(end))) end++;
      held = text.slice(end);
      done(null, Buffer.from(text.slice(0, end), "latin1"));
    },
    flush: (done) => done(null, Buffer.from(held, "latin1")),
  });
  return pipeline(body, mask, () => {});
}

function withoutTokenFields(reply: Reply): Reply {
  const json = Buffer.isBuffer(reply.body) ? parseJson(reply.body.toString()) : undefined;
  if (!(json instanceof Map)) {
    discard(reply);
    return failure(
      502,
      "The reply may hold the agent's token, and is not plain JSON. Check what stands before the store.",
    );
  }
  // A help page has at its top what a look-up has in `data`.
  json.delete("id");
  for (const field of ["id", "accessor"]) objectAt(json, "data")?.delete(field);
  for (const field of ["client_token", "accessor"]) objectAt(json, "auth")?.set(field, "");
  return withBody(reply, Buffer.from(stringifyJson(json)));
}

const withBody = ({ status, headers }: Reply, body: Buffer): Reply => ({
  status,
  headers: { ...headers, "content-length": [`${body.length}`] },
  body,
});
