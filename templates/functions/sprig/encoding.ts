import { decodeBase32, decodeBase64, encodeBase32, encodeBase64, hashHex } from "../../encoders/binary.ts";
import { decodeJson, encodeJson } from "../../encoders/json.ts";
import { define, type Library, required } from "../define.ts";

function adler32(bytes: string): string {
  const modulus = 65521;
  let low = 1;
  let high = 0;
  for (let index = 0; index < bytes.length; index++) {
    low = (low + bytes.charCodeAt(index)) % modulus;
    high = (high + low) % modulus;
  }
  return String(high * 65536 + low);
}

/** Each of these is also offered with a `must` prefix, as in `mustToJson`. */
export const encodingWithMust: Library = {
  toJson: define(["any"], (value) => encodeJson(value)),
  toPrettyJson: define(["any"], (value) => encodeJson(value, { pretty: true })),
  toRawJson: define(["any"], (value) => encodeJson(value, { unescaped: true })),
};

export const encoding: Library = {
  fromJson: define(["string"], (bytes, { run }) => decodeJson(bytes, run.budget) ?? null),
  mustFromJson: define(["string"], (bytes, { run }) => required(decodeJson(bytes, run.budget), "valid JSON")),
  b64enc: define(["string"], encodeBase64),
  b32enc: define(["string"], encodeBase32),
  // These two fail on bad input. Sprig's put the decoder's error message in the file, as if it were the secret.
  b64dec: define(["string"], (bytes) => required(decodeBase64(bytes), "padded base64")),
  b32dec: define(["string"], (bytes) => required(decodeBase32(bytes), "padded base32")),
  sha1sum: define(["string"], (bytes) => hashHex("sha1", bytes)),
  sha256sum: define(["string"], (bytes) => hashHex("sha256", bytes)),
  sha512sum: define(["string"], (bytes) => hashHex("sha512", bytes)),
  adler32sum: define(["string"], adler32),
};
