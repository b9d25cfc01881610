// Sprig's format: AES-256-CBC, with the IV in front. The key is the password itself, cut or padded with zeros to 32 bytes.
import { createCipheriv, createDecipheriv } from "node:crypto";

const keyOf = (password: Buffer): Buffer => Buffer.concat([password], 32);

export function encryptAes(password: Buffer, plaintext: Buffer, iv: Buffer): Buffer {
  const cipher = createCipheriv("aes-256-cbc", keyOf(password), iv);
  return Buffer.concat([iv, cipher.update(plaintext), cipher.final()]);
}

/** The format has no MAC, so only the padding shows a wrong password, and about one in 256 passes. */
export function decryptAes(password: Buffer, sealed: Buffer): Buffer | undefined {
  try {
    const cipher = createDecipheriv("aes-256-cbc", keyOf(password), sealed.subarray(0, 16));
    return Buffer.concat([cipher.update(sealed.subarray(16)), cipher.final()]);
  } catch {
    return undefined;
  }
}
