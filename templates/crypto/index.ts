// Sprig's hashes, keys and certificates, on plain data. It is a bundle of its own, so it may import nothing whose identity
// matters, such as a class of values. A function gives undefined for bad input.
export { decryptAes, encryptAes } from "./aes.ts";
export { issueCertificate, readCertificate } from "./certificates.ts";
export { generateKey, readKey, writeKey } from "./keys.ts";
export { bcrypt, derivePassword, PASSWORD_TYPES } from "./passwords.ts";
