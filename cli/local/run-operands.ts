import { noManifest } from "../manifests/offline.ts";

/**
 * Divides the operands of `mimir run` into manifests and COMMAND, which may come with or without `--` before it.
 * `named` are the manifests of `-f`. If there are none, the first operand is one, whatever its name.
 */
export function splitOperands(operands: string[], named: string[] = []): { files: string[]; command: string[] } {
  const dashes = process.argv.indexOf("--");
  const before = operands.slice(0, operands.length - (dashes < 0 ? 0 : process.argv.length - dashes - 1));
  const end = before.findIndex((word, at) => at + named.length > 0 && !/\.(ya?ml|json)$/i.test(word));
  const count = end < 0 ? before.length : end;
  const files = [...named, ...operands.slice(0, count)];
  if (files.length === 0) throw noManifest();
  return { files, command: operands.slice(count) };
}
