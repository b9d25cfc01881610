import { join, posix } from "node:path";
import { MimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { readInputText } from "../../base/read-input.ts";
import { actionsOf, type InlineTemplate, type Plan, showsTokenToApp } from "../../plan/plan.ts";

/**
 * Removes what vault-k8s's annotations may ask of a pod's own files, programs and token. Away from a pod, those would
 * let a manifest read this machine's files, run commands on it, or copy the user's token.
 */
export function withoutPodAccess(plan: Plan, templatesFolder: string | undefined, log: Log): Plan {
  if (!plan.sharing) return plan;
  if (actionsOf(plan).length > 0) log.warn({}, "The pod's commands are not run here.");
  if (showsTokenToApp(plan)) log.warn({}, "The token file is not written here.");
  if (plan.apiProxy) log.warn({}, "The store's API is not served here.");
  return {
    ...plan,
    store: { ...plan.store, tls: undefined },
    templates: plan.templates.map((template) => withText(template, templatesFolder)),
    files: plan.files.map((file) => ({ ...file, onChange: undefined })),
    sharing: { ...plan.sharing, readable: [] },
    tokenFiles: undefined,
    apiProxy: undefined,
  };
}

function withText({ file, ...template }: InlineTemplate, folder: string | undefined): InlineTemplate {
  if (file === undefined) return template;
  const name = posix.basename(file);
  if (folder !== undefined) return { ...template, text: readInputText(join(folder, name)) };
  const remedy = `Give a folder that holds ${name} with --templates DIR.`;
  throw new MimirError({
    code: "MIMIR_NO_TEMPLATES",
    place: file,
    reason: "This template is a file in the pod.",
    remedy,
  });
}
