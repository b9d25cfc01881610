import { Failure } from "../failure.ts";
import { builtins } from "./builtins.ts";
import type { TemplateFunction } from "./define.ts";
import { secretFunctions } from "./secrets.ts";

const core = new Map(Object.entries({ ...builtins, ...secretFunctions }));

export async function resolveFunctions(uses: ReadonlyMap<string, number>): Promise<Map<string, TemplateFunction>> {
  const functions = new Map<string, TemplateFunction>();
  for (const [name, at] of uses) {
    const found = core.get(name);
    if (!found)
      throw new Failure(
        { code: "MIMIR_TEMPLATE_FUNCTION", reason: `No function is named "${name}".`, remedy: "Check its spelling." },
        at,
      );
    functions.set(name, found);
  }
  return functions;
}
