import { createHash } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { sha256Of } from "./samples.js";
import { STORE_ADDRESS } from "./store-stand-in.js";

const line = (index) => `${createHash("sha512").update(String(index)).digest("base64")}\n`;

/** Templates too large for a sample to hold. Gzip makes little of the first, and the second needs two variables. */
export const LARGE_TEMPLATES = {
  compressed: line(0).repeat(1500),
  split: Array.from({ length: 1500 }, (_, index) => line(index)).join(""),
};

export const largePod = (name) => ({
  flags: ["--store-address", STORE_ADDRESS],
  manifest: {
    apiVersion: "v1",
    kind: "Pod",
    metadata: {
      name,
      annotations: { "mimir.norncorp.com/inject": "true", "mimir.norncorp.com/template-large": LARGE_TEMPLATES[name] },
    },
    spec: { containers: [{ name: "app", image: "app:1" }] },
  },
});

/** Undoes the encoding, and gives the plan a short stand-in for its template. Gzip's own bytes vary with zlib. */
export function outlineOf({ env }) {
  const [, base64] = /^gzip:(.*)$/.exec(env.map(({ value }) => value).join(""));
  const json = gunzipSync(Buffer.from(base64, "base64")).toString();
  return {
    variables: env.map(({ name }) => name),
    splitAt: env.slice(0, -1).map(({ value }) => value.length),
    plan: JSON.parse(json, (name, value) => (name === "text" ? `sha256:${sha256Of(value)}` : value)),
  };
}
