// What other folders use of this source. The build makes this file a bundle of its own.
export { HttpTransport, MAX_REPLY_MIB } from "../http/transport.ts";
export { type Call, VaultClient } from "./client.ts";
export { renewLease } from "./leases.ts";
export { personalToken } from "./personal-token.ts";
export { hasCause } from "./reply-errors.ts";
export { looksLikeIssue } from "./secret-reader.ts";
export { ServiceAccountLogin } from "./service-account-login.ts";
export { vaultSource } from "./source.ts";
export { renewToken } from "./tokens.ts";
