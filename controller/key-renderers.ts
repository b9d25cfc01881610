import type { Renderer } from "../agent/renderers/listed-secrets.ts";
import { textOf } from "../agent/variables/variables.ts";
import { MimirError } from "../base/errors.ts";
import { parseStorePath } from "../base/paths.ts";
import { listOf, quoted } from "../base/words.ts";
import type { FileContent } from "../engine/files/file-set.ts";
import type { Secret, SecretRequest, TemplateHost, TemplateSource } from "../templates/host.ts";
import { digestOf } from "./record-format.ts";

/** Some keys of a Secret, or files of a volume. Undefined while a reply is pending; throws a MimirError. */
export type Part = (host: TemplateHost) => [name: string, bytes: Buffer][] | undefined;

export const DEFAULT_REFRESH = 60_000;

export function readPart(request: SecretRequest, take: (secret: Secret) => [string, Buffer][]): Part {
  return (host) => {
    const answer = host.secret(request);
    if ("error" in answer) throw answer.error;
    return answer.status === "pending" ? undefined : take(answer);
  };
}

/** `field` is where the manifest names the key. */
export function valueAt({ values }: Secret, key: string, request: SecretRequest, field: string): Buffer {
  const value = values.get(key);
  if (value !== undefined) return Buffer.from(textOf(value));
  const keys = values.size > 0 ? `Its keys are ${listOf([...values.keys()])}.` : "It has none.";
  const reason = `${parseStorePath(request.path, field).path} has no key ${quoted(key)}. ${keys}`;
  throw new MimirError({ code: "MIMIR_KEY_MISSING", place: field, reason, remedy: "Name one that it has." });
}

/** `adapt` may change what the template asks for. */
export async function templatePart(
  name: string,
  source: TemplateSource,
  adapt = (request: SecretRequest): SecretRequest => request,
): Promise<Part> {
  const template = await (await import("../templates/index.ts")).compileTemplate(source);
  return (host) => {
    // This process serves many namespaces, so a template sees nothing of it.
    const bytes = template.render({
      secret: (request) => host.secret(adapt(request)),
      now: () => host.now(),
      env: () => undefined,
      readFile: noFiles,
      writeFile: noFiles,
    });
    return bytes && [[name, bytes]];
  };
}

function noFiles(): never {
  const reason = "Only a template of an injected pod has files to read or write.";
  throw new MimirError({ code: "MIMIR_PATH_INVALID", place: "file", reason, remedy: "Put the text in the template." });
}

interface Whole {
  /** What errors and logs call it. */
  label: string;
  /** All that the output depends on. While this is the same, a restart renders nothing anew. */
  definition: unknown;
  interval: number;
}

/** One recipe for all parts, so that they change together or not at all. */
export function recipeOf(parts: Part[], { label, definition, interval }: Whole): Renderer {
  return {
    id: digestOf(definition),
    path: label,
    interval,
    render(host) {
      const results = parts.map((part) => part(host));
      if (results.includes(undefined)) return undefined;
      const entries = results.flatMap((result) => result ?? []);
      return new Map<string, FileContent>(entries.map(([name, bytes]) => [name, { bytes, mode: 0o400 }]));
    },
  };
}
