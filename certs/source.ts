/** A server certificate, with its chain if it has one, and its private key. Both are PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

/** Where the webhook's certificate comes from, whoever issues it. */
export interface CertificateSource {
  /** Undefined until there is a pair to serve. */
  current(): KeyPair | undefined;
  /** The listener runs after `current()` has changed. */
  onChange(listener: () => void): void;
  close(): void;
}

/** Holds the key pair being served, and tells listeners when it is replaced. */
export class PairHolder {
  #pair: KeyPair | undefined;
  readonly #listeners: (() => void)[] = [];

  current(): KeyPair | undefined {
    return this.#pair;
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  replace({ cert, key }: KeyPair): void {
    this.#pair = { cert, key };
    for (const listener of this.#listeners) listener();
  }
}
