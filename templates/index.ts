import { MimirError } from "../base/errors.ts";
import { toUtf8 } from "../base/text.ts";
import { locate, type Source } from "./failure.ts";
import { resolveFunctions } from "./functions/catalog.ts";
import { parseGo } from "./go/parser.ts";
import type { Meter, Template, TemplateSource } from "./host.ts";
import { checkLimit } from "./limits.ts";
import { asFailure, render } from "./run/render.ts";
import type { Program } from "./run/run.ts";
import { fromText } from "./values/bytes.ts";

/** Rejects with a MimirError whose place is `name:line:column`. */
export async function compileTemplate(source: TemplateSource): Promise<Template> {
  const program = await compileProgram(source);
  return { render: (host, options) => render(program, host, options) };
}

export async function compileProgram(
  { name, text, engine, delimiters }: TemplateSource,
  spend?: Meter,
): Promise<Program> {
  const source: Source = { name, text: "" };
  try {
    // UTF-16 takes up to twice the bytes of the UTF-8 that the limit is about.
    checkLimit("templateBytes", text.length / 2 - 1);
    const bytes =
      typeof text === "string" ? fromText(text.replace(/^\ufeff/, "")) : toUtf8(text, name).toString("latin1");
    checkLimit("templateBytes", bytes.length);
    source.text = bytes;
    for (const delimiter of delimiters ?? []) checkLimit("delimiterLength", delimiter.length);
    const handlebars = engine === "handlebars" ? await import("./handlebars/index.ts") : undefined;
    const { templates, functionUses } = (handlebars?.parseHandlebars ?? parseGo)(bytes, delimiters, spend);
    const functions = await resolveFunctions(functionUses, handlebars?.runtime);
    return { source, templates, functions, strictTypes: engine === "go" };
  } catch (error) {
    throw error instanceof MimirError ? error : locate(source, asFailure(error));
  }
}
