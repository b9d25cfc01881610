import { nearest, quoted } from "../../base/words.ts";
import { Failure } from "../failure.ts";
import { toText } from "../values/bytes.ts";
import type { TemplateFunction } from "../values/value.ts";
import { builtins } from "./builtins.ts";
import type { Library } from "./define.ts";
import { refusalOf } from "./refused.ts";
import { secretFunctions } from "./secrets.ts";

const SPRIG = "sprig_";
const core: Library = { ...builtins, ...secretFunctions };

// Most templates need only the core, so Vault Agent's and Sprig's functions are loaded on first use.
let vault: Library | undefined;
let sprig: Library | undefined;

async function vaultLibrary(): Promise<Library> {
  vault ??= (await import("./vault/index.ts")).library;
  return vault;
}

async function sprigLibrary(): Promise<Library> {
  sprig ??= (await import("./sprig/index.ts")).library;
  return sprig;
}

async function sprigExtras(): Promise<Library> {
  return (await import("./sprig/extras/index.ts")).library;
}

function own(library: Library, name: string): TemplateFunction | undefined {
  return Object.hasOwn(library, name) ? library[name] : undefined;
}

async function find(name: string): Promise<TemplateFunction | undefined> {
  if (name.startsWith(SPRIG)) return findInSprig(name.slice(SPRIG.length));
  return own(await vaultLibrary(), name) ?? findInSprig(name);
}

async function findInSprig(name: string): Promise<TemplateFunction | undefined> {
  return own(await sprigLibrary(), name) ?? own(await sprigExtras(), name);
}

/** Every name that a template can call. */
export async function functionNames(): Promise<string[]> {
  const bare = Object.keys({ ...(await sprigLibrary()), ...(await sprigExtras()) });
  const first = Object.keys({ ...core, ...(await vaultLibrary()) });
  return [...new Set([...first, ...bare, ...bare.map((name) => SPRIG + name)])];
}

/** Looks up and prepares the functions that a template uses. `extra` holds those that only Handlebars has. */
export async function resolveFunctions(
  uses: ReadonlyMap<string, number>,
  extra: Library = {},
): Promise<Map<string, TemplateFunction>> {
  const functions = new Map<string, TemplateFunction>();
  for (const [name, at] of uses) {
    const found = own(core, name) ?? own(extra, name) ?? (await find(name));
    if (!found) throw new Failure({ code: "MIMIR_TEMPLATE_FUNCTION", ...(await explainUnknown(toText(name))) }, at);
    if (found.prepare) await found.prepare();
    functions.set(name, found);
  }
  return functions;
}

const HELM_FUNCTIONS = ["include", "tpl", "required", "lookup"];
const KEYWORDS = ["if", "else", "end", "range", "with", "template", "define"];

async function explainUnknown(name: string): Promise<{ reason: string; remedy: string }> {
  const refusal = refusalOf(name);
  if (refusal) return { reason: `${name} ${refusal.because}.`, remedy: refusal.remedy };
  const reason = `No function is named ${quoted(name)}.`;
  if (HELM_FUNCTIONS.includes(name)) return { reason, remedy: "It is Helm's: let Helm evaluate this part first." };
  if (name === "Data") return { reason, remedy: "Did you mean .Data?" };
  const similar = nearest(name, [...KEYWORDS, ...(await functionNames())]);
  return {
    reason,
    remedy: similar ? `Did you mean ${similar}?` : "A key starts with a dot, and text goes in double quotes.",
  };
}
