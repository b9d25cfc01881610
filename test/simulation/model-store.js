const json = (status, body, headers = {}) => ({ status, headers, body: JSON.stringify(body) });
const refusal = (status, message) => json(status, { errors: [message] });
const networkError = (code) => Object.assign(new Error(code), { code });

export const RETRY_AFTER = 20_000;

// A certificate's end and the Date header are both in whole seconds, so an agent may count on this much less time.
const ROUNDING = 2000;

const FAULTS = {
  down: () => Promise.reject(networkError("ECONNREFUSED")),
  hanging: (clock, timeout) => clock.sleep(timeout).then(() => Promise.reject(networkError("ETIMEDOUT"))),
  sealed: () => refusal(503, "Vault is sealed"),
  failing: () => refusal(500, "internal error"),
  behind: () => refusal(412, "required index state not present"),
  limiting: () => json(429, { errors: [] }, { "retry-after": `${RETRY_AFTER / 1000}` }),
  proxied: () => ({ status: 404, headers: {}, body: "<html></html>" }),
};

export const FAULT_KINDS = Object.keys(FAULTS);

// Renewals fail, and all else works. The texts are those of Vault's vault/expiration.go.
const REFUSED_RENEWALS = {
  lease: (isToken) => !isToken && refusal(400, "failed to renew entry: resp: (*logical.Response)(nil) err: EOF"),
  token: (isToken) => isToken && refusal(500, "1 error occurred:\n\t* failed to renew entry: EOF\n\n"),
  policy: () => refusal(403, "1 error occurred:\n\t* permission denied\n\n"),
};

export const REFUSAL_KINDS = Object.keys(REFUSED_RENEWALS);

const MOUNT_TYPES = { kv: "kv", database: "database", pki: "pki" };

/**
 * A store's rules for tokens, leases and certificates on a virtual clock, behind the agent's Transport. It knows when
 * each credential really ends. The tests against OpenBao cover the same rules in real time. Durations are in ms.
 */
export class ModelStore {
  #clock;
  #rules;
  #issued = 0;
  tokens = new Map();
  /** By the value that a file would hold. */
  credentials = new Map();
  requestTimes = [];
  fault = undefined;
  /** One of REFUSAL_KINDS. */
  refusing = undefined;
  refusals = 0;
  /** Which cluster is the primary, and which one the store's name leads to. They differ for a while after a failover. */
  primary = 0;
  named = 0;
  kv = { k: "0" };

  /** `rules` has `token` and, by role name, `leases` ({ ttl, max, renewable }), and `certificate` (its lifetime). */
  constructor(clock, rules) {
    this.#clock = clock;
    this.#rules = rules;
  }

  /** One agent's Transport. Its connection stays with the cluster that the name led to when it was opened. */
  connect() {
    let cluster;
    return {
      send: async (request) => {
        cluster ??= this.named;
        const reply = await this.#answer(request, cluster);
        return { ...reply, headers: { ...reply.headers, date: new Date(this.#clock.now()).toUTCString() } };
      },
      abandon() {
        cluster = undefined;
      },
    };
  }

  async #answer({ url, headers, body, timeout }, cluster) {
    this.requestTimes.push(this.#clock.now());
    await this.#clock.sleep(5 + 45 * this.#clock.random());
    if (this.fault) return FAULTS[this.fault](this.#clock, timeout);
    if (cluster !== this.primary) return refusal(400, "path disabled in replication DR secondary mode");
    const path = url.pathname.replace("/v1/", "");
    if (path.endsWith("/login")) return this.#logIn();
    const token = this.tokens.get(headers["X-Vault-Token"]);
    if (!(token?.endsAt > this.#clock.now())) return refusal(403, "permission denied");
    return this.#route(path, token, JSON.parse(body ?? "{}"));
  }

  /** When a credential stops working, and whether somebody brought that about. */
  endOf(value) {
    const credential = this.credentials.get(value);
    const first = credential.parent?.endsAt < credential.endsAt ? credential.parent : credential;
    return {
      at: first.endsAt,
      revoked: first.revoked === true,
      shortest: Math.min(credential.ttl, credential.parent?.ttl ?? Infinity),
    };
  }

  /** The share of its lifetime that a credential has left, or its token if that has less. */
  shareLeft(value) {
    const credential = this.credentials.get(value);
    const shares = [credential, credential.parent ?? credential].map(
      ({ endsAt, ttl }) => (endsAt - ROUNDING - this.#clock.now()) / ttl,
    );
    return Math.min(...shares);
  }

  /** When a credential was issued, or its token if it has one. */
  originOf(value) {
    const credential = this.credentials.get(value);
    return (credential.parent ?? credential).issuedAt;
  }

  /** If it is `stuck`, the engine fails to remove the account, and the store keeps the lease's record. */
  revoke(grant, { stuck = false } = {}) {
    if (grant?.endsAt > this.#clock.now()) Object.assign(grant, { endsAt: this.#clock.now(), revoked: true, stuck });
  }

  #route(path, token, body) {
    const [mount, , name] = path.split("/");
    if (path === "auth/token/lookup-self") return json(200, { data: {} });
    // Vault looks at a lease's record before it asks the engine, so an engine's failure hides no revocation.
    const ended = this.refusing === "lease" && body.lease_id && this.endOf(body.lease_id).at <= this.#clock.now();
    const refused = /\/renew/.test(path) && !ended && REFUSED_RENEWALS[this.refusing]?.(mount === "auth");
    if (refused) {
      this.refusals++;
      return refused;
    }
    // As the default policy, which allows no other form of a renewal.
    if (/^sys\/(renew|leases\/renew\/)/.test(path)) return refusal(403, "permission denied");
    if (path === "auth/token/renew-self") return json(200, { auth: this.#renew(token, body.increment) });
    if (path.startsWith("sys/leases/")) return this.#leaseRequest(name, body);
    if (mount === "sys")
      return json(200, { data: { path: `${path.split("/")[4]}/`, type: MOUNT_TYPES[path.split("/")[4]] } });
    if (mount === "kv") return json(200, { data: this.kv, lease_duration: 2764800 });
    return mount === "pki" ? this.#issueCertificate() : this.#issueLease(name, token);
  }

  #grant({ ttl, max, renewable }) {
    const now = this.#clock.now();
    return { ttl, renewable, issuedAt: now, endsAt: now + ttl, lastMoment: now + max };
  }

  #renew(grant, increment) {
    const seconds = Math.min(increment, Math.floor((grant.lastMoment - this.#clock.now()) / 1000));
    grant.endsAt = this.#clock.now() + seconds * 1000;
    return { lease_duration: seconds, renewable: true };
  }

  #logIn() {
    const [value, token] = [`token-${++this.#issued}`, this.#grant(this.#rules.token)];
    this.tokens.set(value, token);
    return json(200, { auth: { client_token: value, lease_duration: token.ttl / 1000, renewable: token.renewable } });
  }

  #issueLease(role, parent) {
    const [value, lease] = [`${role}-${++this.#issued}`, { ...this.#grant(this.#rules.leases[role]), parent }];
    this.credentials.set(value, lease);
    return json(200, {
      lease_id: value,
      lease_duration: lease.ttl / 1000,
      renewable: lease.renewable,
      data: { id: value },
    });
  }

  #issueCertificate() {
    const [value, ttl] = [`certificate-${++this.#issued}`, this.#rules.certificate];
    const expiration = Math.floor((this.#clock.now() + ttl) / 1000);
    this.credentials.set(value, { ttl, issuedAt: this.#clock.now(), endsAt: expiration * 1000 });
    return json(200, { data: { id: value, certificate: "pem", expiration } });
  }

  #leaseRequest(action, { lease_id: id, increment }) {
    const lease = this.credentials.get(id);
    if (this.endOf(id).at <= this.#clock.now()) {
      if (!lease.stuck) return refusal(400, action === "renew" ? "lease not found" : "invalid lease");
      if (action === "renew") return refusal(400, "lease expired");
    }
    if (action === "renew") return json(200, { data: null, lease_id: id, ...this.#renew(lease, increment) });
    const ttl = Math.round((lease.endsAt - this.#clock.now()) / 1000);
    return json(200, { data: { ttl, expire_time: new Date(lease.endsAt).toISOString() } });
  }
}
