import { createHash, createHmac } from "node:crypto";
import { SignatureV4 } from "@smithy/signature-v4";

class Sha256 {
  constructor(key) {
    this.hash = key ? createHmac("sha256", key) : createHash("sha256");
  }

  update(data) {
    this.hash.update(data);
  }

  async digest() {
    return this.hash.digest();
  }
}

/** The Authorization header that AWS's own SDK gives the request. */
export async function sdkAuthorization({ method, url, headers, body }, { time, ...signer }) {
  const query = Object.fromEntries([...url.searchParams.keys()].map((name) => [name, url.searchParams.getAll(name)]));
  const request = { method, path: url.pathname, query, headers: { ...headers, host: url.host }, body };
  const sdk = new SignatureV4({ ...signer, sha256: Sha256, applyChecksum: false });
  return (await sdk.sign(request, { signingDate: new Date(time) })).headers.authorization;
}
