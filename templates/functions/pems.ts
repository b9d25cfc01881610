import { type JsonObject, stringAt } from "../../base/json.ts";
import { leafOf, pemBlocksOf } from "../../base/pem.ts";
import { BadCall } from "../failure.ts";
import { fromText } from "../values/bytes.ts";
import { List, Struct } from "../values/value.ts";
import { define } from "./define.ts";

/**
 * What `pkiCert` gives. PEM blocks are sorted by their kind, whichever key of the reply holds them: with
 * `format=pem_bundle`, `certificate` holds the private key and the chain too. So only `.Key` ever holds a key.
 */
export function pemsOf(values: JsonObject): Struct {
  const [bundle = "", key = "", issuer = ""] = ["certificate", "private_key", "issuing_ca"].map((name) =>
    stringAt(values, name),
  );
  const bundled = blocksIn(bundle, "certificates");
  const leaf = leafOf(bundled);
  if (!leaf) throw new BadCall("got a reply with no certificate", "Give it a PKI mount's issue/ or sign/ path.");
  const listed = [issuer, values.get("ca_chain")].flat().filter((text) => typeof text === "string");
  const authorities = listed.flatMap((text) => blocksIn(text, "certificates"));
  const chain = [...new Set([...authorities, ...bundled.filter((pem) => pem !== leaf)])].map(fromText);
  const [Key = ""] = [...blocksIn(key, "privateKeys"), ...pemBlocksOf(bundle).privateKeys].map(fromText);
  const fields = { Cert: fromText(leaf), Key, CA: chain[0] ?? "", CAChain: new List(chain, "string") };
  const pems: Struct = new Struct("dependency.PemEncoded", fields, { Data: define([], () => pems) });
  return pems;
}

/** With `format=der` there are no blocks: each key of the reply holds one item of its own kind, in base64. */
function blocksIn(text: string, kind: "certificates" | "privateKeys"): string[] {
  if (text.includes("-----BEGIN")) return pemBlocksOf(text)[kind];
  return text.trim() ? [`${text.trim()}\n`] : [];
}
