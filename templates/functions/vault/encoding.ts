import { createHmac } from "node:crypto";
import { decodeBase64, decodeBase64Url, encodeBase64, encodeBase64Url, hashHex } from "../../encoders/binary.ts";
import { decodeJson, encodeJson } from "../../encoders/json.ts";
import { encodeToml } from "../../encoders/toml.ts";
import { encodeYaml } from "../../encoders/yaml.ts";
import { decodeYaml, loadYaml } from "../../encoders/yaml-reader.ts";
import { toBuffer } from "../../values/bytes.ts";
import { fitsInt64, fitsUint64, readDecimal, readFloat } from "../../values/numbers.ts";
import { trimSpace } from "../../values/unicode.ts";
import { Dict, int64, SizedInt } from "../../values/value.ts";
import { define, type Library, required } from "../define.ts";

export function parseInt64(bytes: string): bigint {
  const integer = readDecimal(bytes || "0");
  return required(integer !== undefined && fitsInt64(integer) ? integer : undefined, "a 64-bit integer");
}

function parseUint(bytes: string): SizedInt {
  const integer = /^[+-]/.test(bytes) ? undefined : readDecimal(bytes || "0");
  const fitting = integer !== undefined && fitsUint64(integer) ? integer : undefined;
  return new SizedInt("uint64", required(fitting, "an unsigned 64-bit integer"));
}

function parseBool(bytes: string): boolean {
  if (/^(?:1|t|T|true|True|TRUE)$/.test(bytes)) return true;
  return required(/^(?:|0|f|F|false|False|FALSE)$/.test(bytes) ? false : undefined, "true or false");
}

export const encoding: Library = {
  base64Encode: define(["string"], encodeBase64),
  base64URLEncode: define(["string"], encodeBase64Url),
  base64Decode: define(["string"], (bytes) => required(decodeBase64(bytes), "padded base64")),
  base64URLDecode: define(["string"], (bytes) => required(decodeBase64Url(bytes), "padded URL-safe base64")),
  md5sum: define(["string"], (bytes) => hashHex("md5", bytes)),
  sha256Hex: define(["string"], (bytes) => hashHex("sha256", bytes)),
  hmacSHA256Hex: define(["string", "string"], (message, key) =>
    createHmac("sha256", toBuffer(key)).update(message, "latin1").digest("hex"),
  ),
  parseBool: define(["string"], parseBool),
  parseInt: define(["string"], (bytes) => int64(parseInt64(bytes))),
  parseUint: define(["string"], parseUint),
  parseFloat: define(["string"], (bytes) => required(readFloat(bytes || "0"), "a number")),
  parseJSON: define(["string"], (bytes, { run }) => required(decodeJson(bytes || "{}", run.budget), "valid JSON")),
  parseYAML: define(["string"], (bytes, { run }) => (bytes ? decodeYaml(bytes, run.budget) : new Dict()), {
    prepare: loadYaml,
  }),
  toJSON: define(["any"], (value) => encodeJson(value)),
  toJSONPretty: define(["any"], (value) => encodeJson(value, { pretty: true })),
  toUnescapedJSON: define(["any"], (value) => encodeJson(value, { unescaped: true })),
  toUnescapedJSONPretty: define(["any"], (value) => encodeJson(value, { pretty: true, unescaped: true })),
  toYAML: define(["any"], (value) => trimSpace(encodeYaml(value))),
  toTOML: define(["any"], (value) => trimSpace(encodeToml(value))),
};
