import type { Clock } from "../../base/clock.ts";
import { asMimirError, MimirError } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import type { Renderer, RendererLoader } from "../../engine/render/renderer.ts";
import { ENV_FILE, hasEnvFile, type Plan, settingsOf } from "../../plan/plan.ts";
import { environmentRenderers } from "./container-environment.ts";
import { envFileRenderer, keyFileRenderers } from "./listed-secrets.ts";
import type { TemplateFolder } from "./template-folder.ts";
import { fileNameOf, fileRenderer, inlineRenderers } from "./templates.ts";
import { tokenRenderers } from "./token-files.ts";

const FOLDER_POLL = 2000;

/** The plan's renderers, which are fixed, and the template folder's, which follow its edits. */
export class PodRenderers implements RendererLoader {
  readonly #plan: Plan;
  readonly #folder: TemplateFolder | undefined;
  readonly #clock: Clock;
  #fixed?: Renderer[];
  dueAt = 0;
  error?: MimirError;
  warnings: MimirError[] = [];

  constructor(plan: Plan, folder: TemplateFolder | undefined, clock: Clock) {
    this.#plan = plan;
    this.#folder = folder;
    this.#clock = clock;
  }

  /** A folder that cannot be read keeps its last renderers. */
  async reload(): Promise<Renderer[] | undefined> {
    const plan = this.#plan;
    const first = this.#fixed === undefined;
    this.#fixed ??= [
      ...(await inlineRenderers(plan)),
      ...tokenRenderers(plan),
      ...keyFileRenderers(plan),
      ...(hasEnvFile(plan) ? [envFileRenderer(plan)] : []),
      ...environmentRenderers(plan),
    ];
    this.dueAt = this.#folder ? this.#clock.now() + FOLDER_POLL : Infinity;
    this.error = undefined;
    const mounted = await this.#folder?.reload().catch((error: unknown) => {
      this.error = asMimirError(error, "templates");
    });
    if (!mounted) return first ? this.#fixed : undefined;
    this.warnings = straySettings(plan, mounted);
    return [...this.#fixed, ...mounted];
  }

  restore(id: string, text: string): Promise<Renderer> {
    return fileRenderer(this.#plan, fileNameOf(id), Buffer.from(text, "base64"));
  }
}

/** Admission cannot see into a ConfigMap, so a misspelt `perms-NAME` first shows here. */
function straySettings(plan: Plan, mounted: Renderer[]): MimirError[] {
  const names = mounted.flatMap(({ name }) => name ?? []);
  // With no env file, `refresh-secrets.env` still sets the interval of `secrets`.
  const { refresh } = settingsOf(plan, ENV_FILE);
  const known = [
    ...(plan.noEnvFile && refresh === undefined ? [] : [ENV_FILE]),
    ...plan.templates.map(({ name }) => name),
    ...names,
  ];
  return plan.files
    .filter(({ name }) => !known.includes(name))
    .map(({ name }) => {
      const reason = `Annotations give settings for this file, but the templates render only ${listOf(names)}.`;
      const remedy = "Write the name without its .tmpl or .hbs, or remove those annotations.";
      return new MimirError({ code: "MIMIR_FILE_UNKNOWN", place: name, reason, remedy });
    });
}
