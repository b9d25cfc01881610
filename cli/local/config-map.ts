import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { quoted } from "../../base/words.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import type { ManifestObject, Resource } from "../manifests/objects.ts";

/** A ConfigMap's files, as the kubelet would mount them. */
export function configMapFiles(configMap: Resource): [name: string, bytes: Buffer][] {
  const entries = (field: string, encoding: BufferEncoding): [string, Buffer][] =>
    Object.entries(configMap[field] ?? {}).map(([name, value]) => {
      const place = `ConfigMap ${configMap.metadata?.name}`;
      if (/^(?!\.\.|\.$)[\w.-]{1,253}$/.test(name) && typeof value === "string")
        return [name, Buffer.from(value, encoding)];
      const reason = `${quoted(name)} is not a file name with text as its value.`;
      throw new MimirError({
        code: "MIMIR_PATH_INVALID",
        place,
        reason,
        remedy: "Use a plain name, and quote the value.",
      });
    });
  return [...entries("data", "utf8"), ...entries("binaryData", "base64")];
}

/** Writes the manifest's own ConfigMap into a new temporary folder. */
export function unpackConfigMap(objects: ManifestObject[], name: string): string {
  const configMap = objects.find(
    ({ kind, resource }) => kind === "ConfigMap" && resource.metadata?.name === name,
  )?.resource;
  if (!configMap) {
    const reason = `The ConfigMap ${name} is not in the manifest.`;
    const remedy = "Add it, or give a folder of its files with --templates DIR.";
    throw new MimirError({ code: "MIMIR_NO_TEMPLATES", place: `${PREFIX}templates`, reason, remedy });
  }
  const files = configMapFiles(configMap);
  const folder = mkdtempSync(join(tmpdir(), "mimir-templates-"));
  for (const [file, bytes] of files) writeFileSync(join(folder, file), bytes);
  return folder;
}
