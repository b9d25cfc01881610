// What other folders use of this source. The build makes this file a bundle of its own.
export { HttpTransport } from "../http/transport.ts";
export { jwtMethod } from "./auth-method.ts";
export { type Call, VaultClient } from "./client.ts";
export { leaseExists, renewLease, showsEnded } from "./leases.ts";
export { networkError } from "./network-errors.ts";
export { personalToken } from "./personal-token.ts";
export { hasCause } from "./reply-errors.ts";
export { looksLikeIssue } from "./secret-reader.ts";
export { vaultSource } from "./source.ts";
export { retiredLogin } from "./stored-login.ts";
export { TokenLogin } from "./token-login.ts";
export { type Grant, isAlive, renewToken, requestToken } from "./tokens.ts";
