import { X509Certificate } from "node:crypto";

/** In milliseconds since the epoch. */
export interface Validity {
  notBefore: number;
  notAfter: number;
}

/** The validity period of the first certificate in a PEM text. */
export function validityOf(cert: string): Validity {
  const { validFrom, validTo } = new X509Certificate(cert);
  return { notBefore: Date.parse(validFrom), notAfter: Date.parse(validTo) };
}

export function isValidAt({ notBefore, notAfter }: Validity, now: number): boolean {
  return notBefore <= now && now < notAfter;
}
