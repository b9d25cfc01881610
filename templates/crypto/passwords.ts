import { createHmac, randomBytes, scryptSync } from "node:crypto";
import { setFlagsFromString } from "node:v8";
import { encodeBase64, hashSync } from "bcryptjs";

/** With the variant and the cost that Go's bcrypt has by default. */
export function bcrypt(password: string): string {
  // The sidecar runs without the optimising compiler to save memory, and a hash then takes 1.1 s in place of 0.07.
  setFlagsFromString("--opt");
  return hashSync(password, `$2a$10$${encodeBase64(randomBytes(16), 16)}`);
}

// The rest is the Master Password algorithm, version 3. Each letter of a pattern stands for a class of characters.
const SCOPE = Buffer.from("com.lyndir.masterpassword");

const PATTERNS: Record<string, string> = {
  maximum: "anoxxxxxxxxxxxxxxxxx axxxxxxxxxxxxxxxxxno",
  long: [
    "Cvcv Cvcv Cvcv",
    "Cvcc Cvcv Cvcv",
    "Cvcv Cvcc Cvcv",
    "Cvcv Cvcv Cvcc",
    "Cvcc Cvcc Cvcv",
    "Cvcv Cvcc Cvcc",
    "Cvcc Cvcv Cvcc",
  ]
    .flatMap((words) => [1, 2, 3].map((after) => words.split(" ").toSpliced(after, 0, "no").join("")))
    .join(" "),
  medium: "CvcnoCvc CvcCvcno",
  short: "Cvcn",
  basic: "aaanaaan aannaaan aaannaaa",
  pin: "nnnn",
};

export const PASSWORD_TYPES = Object.keys(PATTERNS);

const [VOWELS, CONSONANTS, DIGITS] = ["aeiou", "bcdfghjklmnpqrstvwxyz", "0123456789"];
const LETTERS = VOWELS.toUpperCase() + VOWELS + CONSONANTS.toUpperCase() + CONSONANTS;
const CLASSES: Record<string, string> = {
  C: CONSONANTS.toUpperCase(),
  c: CONSONANTS,
  v: VOWELS,
  a: LETTERS,
  n: DIGITS,
  o: "@&%?,=[]_:-+*$#!'^~;()/.",
  x: `${LETTERS}${DIGITS}!@#$%^&*()`,
};

function uint32(number: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(number);
  return bytes;
}

export function derivePassword(
  counter: number,
  type: string,
  given: Record<"password" | "user" | "site", Buffer>,
): string {
  const scoped = (name: Buffer): Buffer => Buffer.concat([SCOPE, uint32(name.length), name]);
  const key = scryptSync(given.password, scoped(given.user), 64, { N: 32_768, r: 8, p: 2, maxmem: 40 * 1024 * 1024 });
  const seed = createHmac("sha256", key).update(scoped(given.site)).update(uint32(counter)).digest();
  const pick = (choices: ArrayLike<string>, at: number): string =>
    choices[seed.readUInt8(at) % choices.length] as string;
  const pattern = pick((PATTERNS[type] as string).split(" "), 0);
  return pattern.replace(/./g, (letter, at) => pick(CLASSES[letter] as string, at + 1));
}
