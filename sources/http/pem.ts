const CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g;

/**
 * Each certificate in a PEM text, and nothing else of it. They are given one by one, since Node stops reading a
 * bundle at the first that is damaged, where Go goes on. Line ends and indentation do not matter.
 */
export function certificatesIn(text: string): string[] {
  return [...text.matchAll(CERTIFICATE)].map(([, body = ""]) => {
    const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
    return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
  });
}

/** PEM is ASCII, so dropping NULs and a byte-order mark reads UTF-16 too, and comments may be in any encoding. */
export const pemText = (bytes: Buffer): string =>
  bytes
    .toString("latin1")
    .replaceAll("\0", "")
    .replace(/^[\x80-\xff]+/, "");
