// The app may use the agent's token, but not have it.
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
  if (reply.status === 200 && request.method !== "HEAD" && echoesToken(request)) return withoutTokenFields(reply);
  const { body } = reply;
  if (!Buffer.isBuffer(body) || !body.includes(token)) return reply;
  return withBody(reply, Buffer.from(body.toString("latin1").replaceAll(token, ""), "latin1"));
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
  for (const field of ["id", "accessor"]) objectAt(json, "data")?.delete(field);
  for (const field of ["client_token", "accessor"]) objectAt(json, "auth")?.set(field, "");
  return withBody(reply, Buffer.from(stringifyJson(json)));
}

const withBody = ({ status, headers }: Reply, body: Buffer): Reply => ({
  status,
  headers: { ...headers, "content-length": [`${body.length}`] },
  body,
});
