import type { TemplateSource } from "../../../templates/host.ts";
import type { RequiredAccess } from "../../../templates/inspect.ts";
import type { Findings } from "../../../webhook/findings.ts";
import { checkTemplate } from "../config-maps.ts";

/**
 * Checks a template of a MimirSecret or a class, which sees no files and no variables. A call that needs one is only a
 * warning, since it may be on a branch that is never taken.
 */
export const checkClosedTemplate = (source: TemplateSource, findings: Findings): Promise<RequiredAccess[]> =>
  checkTemplate(source, findings, (calls) => {
    for (const { name, place } of calls.filter((call) => call.name !== "envOrDefault")) {
      const reason = `${name} needs a ${/file/i.test(name) ? "file" : "variable"}, and only a template of an injected pod has any.`;
      const remedy = "Put the text in the template, or keep it in the store.";
      findings.warn({ code: "MIMIR_TEMPLATE_FUNCTION", place, reason, remedy });
    }
  });
