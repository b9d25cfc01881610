import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { createAuthority, issueServerCertificate, selfSignedServer } from "../../certs/issue.ts";
import { validityOf } from "../../certs/validity.ts";
import { handshake } from "./handshake.js";

test("a client that trusts the authority accepts the server by its name or its address, and by no other", async () => {
  const { caCert, ...pair } = await selfSignedServer(["mimir.example.svc", "127.0.0.1", "::1"]);
  expect(await handshake(pair, caCert, "mimir.example.svc")).toBe("accepted");
  expect(await handshake(pair, caCert, undefined)).toBe("accepted");
  expect(new X509Certificate(pair.cert).checkIP("::1")).toBe("::1");
  expect(await handshake(pair, caCert, "other.example.svc")).toBe("ERR_TLS_CERT_ALTNAME_INVALID");
});

test("a client that trusts another authority refuses the server", async () => {
  const [ours, theirs] = await Promise.all([selfSignedServer(["localhost"]), selfSignedServer(["localhost"])]);
  expect(await handshake(ours, theirs.caCert, "localhost")).toBe("UNABLE_TO_VERIFY_LEAF_SIGNATURE");
});

test("a server certificate ends no later than its authority, and cannot itself sign", async () => {
  const notBefore = Date.UTC(2030, 0);
  const authority = await createAuthority({ notBefore, notAfter: Date.UTC(2031, 0) });
  const { cert } = await issueServerCertificate(authority, ["a"], { notBefore, notAfter: Date.UTC(2032, 0) });
  expect(validityOf(cert)).toEqual({ notBefore, notAfter: Date.UTC(2031, 0) });
  expect(new X509Certificate(cert).ca).toBe(false);
});
