import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { selfSignedServer } from "../../certs/issue.ts";
import type { Account } from "../../kube/account-token.ts";
import type { DevStore } from "../openbao/server.ts";

const API_AUDIENCE = "https://kubernetes.default.svc";

/** Stands in for the API server: it issues service account tokens, and its TokenReview accepts only those. */
export interface TokenReviewer {
  issue(account: Account & { audience?: string }): string;
  /** Ends a token, as its pod's deletion or its expiry would. */
  invalidate(token: string): void;
  /** Enables Kubernetes auth in the store, and points it at this reviewer. */
  attachTo(store: DevStore, options?: { path?: string; namespace?: string }): Promise<void>;
  stop(): void;
}

const encoded = (part: object): string => Buffer.from(JSON.stringify(part)).toString("base64url");

export async function startTokenReviewer(): Promise<TokenReviewer> {
  const { cert, key, caCert } = await selfSignedServer(["127.0.0.1"]);
  const statuses = new Map<string, object>();
  const server = createServer({ cert, key }, async (request, response) => {
    const review = (await json(request).catch(() => ({}))) as { spec?: { token?: string } };
    const status = statuses.get(review.spec?.token ?? "") ?? { authenticated: false };
    response.writeHead(201, { "Content-Type": "application/json" });
    response.end(JSON.stringify({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", status }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    issue({ namespace, name, audience = API_AUDIENCE }) {
      const [uid, sub, iat] = [
        randomUUID(),
        `system:serviceaccount:${namespace}:${name}`,
        Math.floor(Date.now() / 1000),
      ];
      const account = { namespace, serviceaccount: { name, uid } };
      const claims = { iss: API_AUDIENCE, aud: [audience], sub, iat, exp: iat + 3600, "kubernetes.io": account };
      // The signature can be random bytes, since the store relies on TokenReview instead of checking it.
      const token = `${encoded({ alg: "RS256" })}.${encoded(claims)}.${randomBytes(32).toString("base64url")}`;
      statuses.set(token, { authenticated: true, audiences: [audience], user: { username: sub, uid } });
      return token;
    },
    invalidate: (token) => void statuses.delete(token),
    async attachTo(store, { path = "kubernetes", namespace } = {}) {
      const root = namespace ? `${namespace}/` : "";
      await store.call("POST", `${root}sys/auth/${path}`, { type: "kubernetes" });
      await store.call("POST", `${root}auth/${path}/config`, {
        kubernetes_host: `https://127.0.0.1:${(server.address() as AddressInfo).port}`,
        kubernetes_ca_cert: caCert,
        disable_local_ca_jwt: true,
      });
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
