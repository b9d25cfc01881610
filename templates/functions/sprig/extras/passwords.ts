import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import { listOf } from "../../../../base/words.ts";
import { decodeBase64 } from "../../../encoders/binary.ts";
import { BadCall } from "../../../failure.ts";
import { toBuffer, toText } from "../../../values/bytes.ts";
import { type CallContext, define, type Library, required } from "../../define.ts";
import { DRAWS, generate } from "../generate.ts";
import { crypto, usesCrypto } from "./load-crypto.ts";

// Where Sprig's functions put an error message in the file, as if it were the hash or the password, these fail.

// A step is about a microsecond.
const BCRYPT_STEPS = 50_000;
const SCRYPT_STEPS = 200_000;

function bcrypt(user: string, password: string, { run }: CallContext): string {
  if (password.length > 72)
    throw new BadCall(
      "is given a password of more than 72 bytes, which is all that bcrypt reads",
      "Use a shorter one.",
    );
  if (!isUtf8(toBuffer(password)))
    throw new BadCall("is given a password that is not UTF-8 text", "Encode it with sprig_b64enc.");
  return run.budget.spendOn(BCRYPT_STEPS, () =>
    generate(run, ["bcrypt", user, password], () => ({ text: crypto.bcrypt(toText(password)) })),
  );
}

function htpasswd(user: string, password: string, context: CallContext): string {
  if (/[:\r\n]/.test(user))
    throw new BadCall("is given a user name with a colon or a line end", "The file's format allows neither.");
  return `${user}:${bcrypt(user, password, context)}`;
}

function derivePassword(...args: [number, string, string, string, string, CallContext]): string {
  const [counter, type, password, user, site, { run }] = args;
  if (counter >>> 0 !== counter) throw new BadCall("needs a counter from 0 to 4294967295");
  if (!crypto.PASSWORD_TYPES.includes(type))
    throw new BadCall("is given an unknown type of password", `The types are ${listOf(crypto.PASSWORD_TYPES)}.`);
  const given = { password: toBuffer(password), user: toBuffer(user), site: toBuffer(site) };
  // Not random, but remembered all the same, as each takes 32 MiB to make.
  const make = () => ({ text: crypto.derivePassword(counter, type, given) });
  return run.budget.spendOn(SCRYPT_STEPS, () => generate(run, ["derive", counter, type, password, user, site], make));
}

function encryptAES(password: string, plaintext: string, { run }: CallContext): string {
  if (plaintext === "") return "";
  const iv = generate(run, ["iv", password, plaintext], () => ({ text: randomBytes(16).toString("hex") }));
  return crypto.encryptAes(toBuffer(password), toBuffer(plaintext), Buffer.from(iv, "hex")).toString("base64");
}

function decryptAES(password: string, encoded: string): string {
  if (encoded === "") return "";
  const plaintext = crypto.decryptAes(toBuffer(password), toBuffer(required(decodeBase64(encoded), "padded base64")));
  if (!plaintext)
    throw new BadCall("cannot decrypt the text", "Check the password, and that encryptAES made the text.");
  return plaintext.toString("latin1");
}

const RANDOM = { ...usesCrypto, ...DRAWS };

export const passwords: Library = {
  bcrypt: define(["string"], (password, context) => bcrypt("", password, context), RANDOM),
  htpasswd: define(["string", "string"], htpasswd, RANDOM),
  derivePassword: define(["int", "string", "string", "string", "string"], derivePassword, RANDOM),
  encryptAES: define(["string", "string"], encryptAES, RANDOM),
  decryptAES: define(["string", "string"], decryptAES, usesCrypto),
};
