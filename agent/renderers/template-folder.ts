import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join, resolve, sep } from "node:path";
import { MimirError, systemCode } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import type { Renderer } from "../../engine/render/renderer.ts";
import type { Plan } from "../../plan/plan.ts";
import { fileRenderer, templateFileOf } from "./templates.ts";

// A ConfigMap holds 1 MiB. This bounds what a local folder can make the process load.
const MAX_FILE_MIB = 16;

/** The mounted ConfigMap, or a folder that stands in for it. It is polled, since a node has few inotify instances. */
export class TemplateFolder {
  readonly path: string;
  readonly #plan: Plan;
  #stamp?: string;
  #renderers: Renderer[] = [];

  constructor(path: string, plan: Plan) {
    this.path = resolve(path);
    this.#plan = plan;
  }

  /** The folder's renderers if anything in it has changed, else undefined. An unchanged template keeps its renderer. */
  async reload(): Promise<Renderer[] | undefined> {
    try {
      const { names, stamp } = this.#list();
      if (stamp === this.#stamp) return undefined;
      const templates = names.filter(templateFileOf).map((name) => ({ name, text: this.#readCapped(name) }));
      // The kubelet swapped the files meanwhile, so these may be of two versions.
      if (this.#list().stamp !== stamp) return this.reload();
      if (templates.length === 0) throw this.#noTemplates(names);
      this.#renderers = await Promise.all(templates.map(({ name, text }) => this.#rendererFor(name, text)));
      this.#stamp = stamp;
      return this.#renderers;
    } catch (error) {
      this.#stamp = undefined;
      if (error instanceof MimirError) throw error;
      const reason = `The templates cannot be read (${systemCode(error)}).`;
      const remedy = "Check that it is a folder that this user may read.";
      throw new MimirError({ code: "MIMIR_FILE_READ", place: this.path, reason, remedy });
    }
  }

  /** Undefined if there is no such file, or if a link leads out of the folder. */
  read(name: string): Buffer | undefined {
    try {
      const inside = realpathSync(join(this.path, name)).startsWith(realpathSync(this.path) + sep);
      return inside ? this.#readCapped(name) : undefined;
    } catch (error) {
      if (error instanceof MimirError) throw error;
      return undefined;
    }
  }

  #list(): { names: string[]; stamp: string } {
    const files = readdirSync(this.path)
      .filter((name) => !name.startsWith(".."))
      .sort()
      .map((name) => ({ name, stats: statSync(join(this.path, name), { throwIfNoEntry: false }) }))
      .filter(({ stats }) => stats?.isFile());
    const stamp = JSON.stringify(files.map(({ name, stats }) => [name, stats?.ino, stats?.size, stats?.ctimeMs]));
    return { names: files.map(({ name }) => name), stamp };
  }

  #readCapped(name: string): Buffer {
    const place = join(this.path, name);
    if (statSync(place).size <= MAX_FILE_MIB * 2 ** 20) return readFileSync(place);
    throw new MimirError({
      code: "MIMIR_LIMIT",
      place,
      reason: `It is over ${MAX_FILE_MIB} MiB.`,
      remedy: "Split it.",
    });
  }

  async #rendererFor(name: string, text: Buffer): Promise<Renderer> {
    const encoded = text.toString("base64");
    const same = this.#renderers.find((renderer) => renderer.id === `file:${name}` && renderer.text === encoded);
    return same ?? fileRenderer(this.#plan, name, text);
  }

  #noTemplates(names: string[]): MimirError {
    return new MimirError({
      code: "MIMIR_NO_TEMPLATES",
      place: this.path,
      reason: `It holds no template${names.length > 0 ? `, only ${listOf(names)}` : ""}.`,
      remedy: "End a Go template's name in .tmpl, and a Handlebars template's in .hbs.",
    });
  }
}
