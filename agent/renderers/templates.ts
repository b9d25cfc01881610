import { createHash } from "node:crypto";
import { asMimirError, MimirError } from "../../base/errors.ts";
import { intervalOf, type Renderer } from "../../engine/render/renderer.ts";
import { type Plan, settingsOf } from "../../plan/plan.ts";
import type { Template, TemplateSource } from "../../templates/host.ts";
import { readTemplateFile } from "./mounted-file.ts";

const ENGINES = { ".tmpl": "go", ".hbs": "handlebars" } as const;

/** `database.conf.tmpl` renders to `database.conf`. Undefined for a file that is no template. */
export function templateFileOf(fileName: string): { name: string; engine: TemplateSource["engine"] } | undefined {
  const [, name, ending] = /^(.+)(\.tmpl|\.hbs)$/s.exec(fileName) ?? [];
  return name === undefined ? undefined : { name, engine: ENGINES[ending as keyof typeof ENGINES] };
}

export function inlineRenderers(plan: Plan): Promise<Renderer[]> {
  return Promise.all(
    plan.templates.map(async ({ name, file, text, origin, ...options }) => {
      const source = {
        name: file ?? origin ?? `template-${name}`,
        text: file ? readTemplate(file, plan) : text,
        ...options,
      };
      const renderer = await templateRenderer(plan, `inline:${name}`, name, source);
      if (origin === undefined) return renderer;
      // A process keeps the files that the last one rendered under the same id. Vault Agent's configuration can give one
      // file another template in the sidecar, or after an edit, so the id has to tell them apart.
      const settings = JSON.stringify([options, settingsOf(plan, name).perms]);
      return {
        ...renderer,
        id: `${renderer.id}:${createHash("sha256").update(settings).update(source.text).digest("hex")}`,
      };
    }),
  );
}

function readTemplate(place: string, plan: Plan): Buffer {
  const bytes = readTemplateFile(place, plan);
  if (bytes) return bytes;
  const remedy =
    "Check the path, that no link leads out of its volume, and that the agent mounts that and may read it.";
  throw new MimirError({ code: "MIMIR_FILE_READ", place, reason: "The template cannot be read.", remedy });
}

export async function fileRenderer(plan: Plan, fileName: string, text: Buffer): Promise<Renderer> {
  const { name, engine } = templateFileOf(fileName) ?? { name: fileName, engine: "go" };
  const renderer = await templateRenderer(plan, `file:${fileName}`, name, { name: fileName, text, engine });
  return { ...renderer, text: text.toString("base64") };
}

export const fileNameOf = (id: string): string => id.slice("file:".length);

/** A template that does not compile gives a renderer that always fails: it is reported, and its last good file stays. */
export async function templateRenderer(
  plan: Plan,
  id: string,
  name: string,
  source: TemplateSource & { lenient?: boolean },
): Promise<Renderer> {
  const { path, perms: mode, refresh = plan.refresh } = settingsOf(plan, name);
  const { compileTemplate } = await import("../../templates/index.ts");
  const template = await compileTemplate({ ...source, delimiters: source.delimiters ?? plan.delimiters }).catch(
    (error: unknown): Pick<Template, "render"> => ({
      render() {
        throw asMimirError(error, source.name);
      },
    }),
  );
  return {
    id,
    label: id.replace(/^\w+:/, ""),
    name,
    path,
    interval: intervalOf(refresh),
    render(host) {
      const bytes = template.render(host, source.lenient ? { onMissingKey: host.warn } : undefined);
      return bytes && new Map([[path, { bytes, mode }]]);
    },
  };
}
