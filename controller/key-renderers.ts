import { digestOf } from "../base/envelope.ts";
import { MimirError } from "../base/errors.ts";
import { textOf } from "../base/json.ts";
import { parseSecretPath } from "../base/paths.ts";
import { listOf, quoted } from "../base/words.ts";
import type { FileContent } from "../engine/files/file-set.ts";
import type { Renderer } from "../engine/render/renderer.ts";
import type { Secret, SecretRequest, TemplateHost, TemplateSource } from "../templates/host.ts";

/** Renders some keys of a Secret, or files of a volume. Undefined while a reply is pending; throws a MimirError. */
export type KeyRenderer = (host: TemplateHost) => [name: string, bytes: Buffer][] | undefined;

export const DEFAULT_REFRESH = 60_000;

export function readRenderer(request: SecretRequest, take: (secret: Secret) => [string, Buffer][]): KeyRenderer {
  return (host) => {
    const answer = host.secret(request);
    if ("error" in answer) throw answer.error;
    return answer.status === "pending" ? undefined : take(answer);
  };
}

/** The bytes of one key of a secret. `field` is where the manifest names the key, for the error. */
export function valueAt({ values }: Secret, key: string, request: SecretRequest, field: string): Buffer {
  const value = values.get(key);
  if (value !== undefined) return Buffer.from(textOf(value));
  const keys = values.size > 0 ? `Its keys are ${listOf([...values.keys()])}.` : "It has none.";
  const reason = `${parseSecretPath(request.path, field).path} has no key ${quoted(key)}. ${keys}`;
  throw new MimirError({ code: "MIMIR_KEY_MISSING", place: field, reason, remedy: "Name one that it has." });
}

/** Renders a template into the key `name`. `adapt` may replace each request that the template makes. */
export async function templateKeyRenderer(
  name: string,
  source: TemplateSource,
  adapt = (request: SecretRequest): SecretRequest => request,
): Promise<KeyRenderer> {
  const template = await (await import("../templates/index.ts")).compileTemplate(source);
  return (host) => {
    const bytes = template.render({
      secret: (request) => host.secret(adapt(request)),
      now: () => host.now(),
      remember: (key, make) => host.remember(key, make),
      env: (variable) => host.env(variable),
      readFile: (path) => host.readFile(path),
      writeFile: (...args) => host.writeFile(...args),
    });
    return bytes && [[name, bytes]];
  };
}

interface RendererSettings {
  /** What errors and logs call it. */
  label: string;
  /**
   * All that the output depends on, as the user wrote it. Its hash is saved, and while that matches, a restart renders
   * nothing anew. So its form is part of the stored format: a change would roll every workload on upgrade.
   */
  definition: unknown;
  interval: number;
  keyFiles?: Renderer["keyFiles"];
}

/** Joins key renderers into one renderer, so that their keys change together or not at all. */
export function rendererOf(
  keyRenderers: KeyRenderer[],
  { label, definition, ...settings }: RendererSettings,
): Renderer {
  return {
    id: digestOf(definition),
    path: label,
    ...settings,
    render(host) {
      const results = keyRenderers.map((keyRenderer) => keyRenderer(host));
      if (results.includes(undefined)) return undefined;
      const entries = results.flatMap((result) => result ?? []);
      return new Map<string, FileContent>(entries.map(([name, bytes]) => [name, { bytes, mode: 0o400 }]));
    },
  };
}
