import { MimirError } from "../base/errors.ts";
import { toUtf8 } from "../base/text.ts";
import { BadCall, locate, type Source } from "./failure.ts";
import { resolveFunctions } from "./functions/catalog.ts";
import { parseGo } from "./go/parser.ts";
import type { SecretRequest, Template, TemplateSource } from "./host.ts";
import { checkLimit } from "./limits.ts";
import { asFailure, render } from "./run/render.ts";
import type { Program } from "./run/run.ts";
import { type Call, visit } from "./tree.ts";
import { fromText } from "./values/bytes.ts";

/** Rejects with a MimirError whose place is `name:line:column`. */
export async function compileTemplate({ name, text, engine, delimiters }: TemplateSource): Promise<Template> {
  const source: Source = { name, text: "" };
  try {
    // UTF-16 takes up to twice the bytes of the UTF-8 that the limit is about.
    checkLimit("templateBytes", text.length / 2 - 1);
    const bytes =
      typeof text === "string" ? fromText(text.replace(/^\ufeff/, "")) : toUtf8(text, name).toString("latin1");
    checkLimit("templateBytes", bytes.length);
    source.text = bytes;
    const handlebars = engine === "handlebars" ? await import("./handlebars/index.ts") : undefined;
    const { templates, functionUses } = (handlebars?.parseHandlebars ?? parseGo)(bytes, delimiters);
    const functions = await resolveFunctions(functionUses, handlebars?.runtime);
    const program: Program = { source, templates, functions, strictTypes: engine === "go" };
    return {
      literalRequests: () => literalRequests(program),
      render: (host, options) => render(program, host, options),
    };
  } catch (error) {
    throw error instanceof MimirError ? error : locate(source, asFailure(error));
  }
}

function literalRequests(program: Program): SecretRequest[] {
  const requests = new Map<string, SecretRequest>();
  for (const body of program.templates.values()) {
    visit(body, (node) => {
      const request = node.kind === "call" ? literalRequest(program, node) : undefined;
      if (request) requests.set(JSON.stringify(request), request);
    });
  }
  return [...requests.values()];
}

function literalRequest({ functions }: Program, { name, args, piped }: Call): SecretRequest | undefined {
  const request = functions.get(name)?.request;
  if (!request) return undefined;
  const values = (piped ? [...args, piped] : args).map((node) => (node.kind === "literal" ? node.value : undefined));
  // A fallback may be any value: it is no part of the request.
  const needed = name === "secretOr" ? values.slice(0, 2) : values;
  try {
    return needed.length > 0 && needed.every((value) => typeof value === "string") ? request(needed) : undefined;
  } catch (error) {
    // Rendering reports it, with its place.
    if (error instanceof BadCall) return undefined;
    throw error;
  }
}
