// Just enough DER to write a certificate. Templates render without waiting, and @peculiar/x509 signs only asynchronously.

export const TAG = {
  boolean: 1,
  integer: 2,
  bits: 3,
  octets: 4,
  null: 5,
  oid: 6,
  utf8: 0x0c,
  printable: 0x13,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
};

export function element(tag: number, ...contents: Buffer[]): Buffer {
  const content = Buffer.concat(contents);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 | digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

export const sequence = (...contents: Buffer[]): Buffer => element(TAG.sequence, ...contents);

/** `hex` is the identifier as DER encodes it. */
export const oid = (hex: string): Buffer => element(TAG.oid, Buffer.from(hex, "hex"));

/** The header's length, and the whole element's. */
function measure(der: Buffer): [header: number, whole: number] {
  const first = der.readUInt8(1);
  if (first < 0x80) return [2, 2 + first];
  const header = 2 + (first & 0x7f);
  return [header, header + der.readUIntBE(2, header - 2)];
}

export const contentOf = (der: Buffer): Buffer => der.subarray(...measure(der));

/** The elements inside a sequence. It is for DER that OpenSSL has made or read already. */
export function childrenOf(der: Buffer): Buffer[] {
  const children: Buffer[] = [];
  for (let rest = contentOf(der); rest.length > 0; rest = rest.subarray(measure(rest)[1])) {
    children.push(rest.subarray(0, measure(rest)[1]));
  }
  return children;
}

export function pem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}
