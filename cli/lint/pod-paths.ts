import type { Plan } from "../../plan/plan.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { Findings } from "../../webhook/findings.ts";
import { referencesOf } from "../../webhook/fit/references.ts";
import { containersOf } from "../../webhook/pod/resources.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { type Finding, podFinding } from "../manifests/findings.ts";
import type { ManifestPod } from "../manifests/objects.ts";
import { pathDoubts } from "./doubtful-paths.ts";

const SECRETS = `${PREFIX}secrets`;

/** Warnings of the doubtful paths in an admitted pod's `secrets`, variables and inline templates. */
export function podPathFindings(pod: ManifestPod, plan: Plan, ofTemplates: RequiredAccess[]): Finding[] {
  const { template } = pod.workload;
  const variables = containersOf(template.spec).flatMap((container) =>
    referencesOf(container, new Findings()).map(({ name, path }): RequiredAccess => {
      return { kind: "read", path, place: `container ${container.name}: env ${name}` };
    }),
  );
  const listed = listedPaths(String(annotationsOf(template)[SECRETS] ?? ""), plan);
  return [...listed, ...variables, ...ofTemplates].flatMap(pathDoubts).map((each) => podFinding(pod, "warning", each));
}

/** The plan keeps the order of the annotation's `text`, so one pass finds each path's line and column. */
function listedPaths(text: string, { secrets }: Plan): RequiredAccess[] {
  let [offset, line, lineStart] = [0, 1, 0];
  return secrets.map(({ path }) => {
    const start = Math.max(offset, text.indexOf(path, offset));
    for (; offset < start; offset++) if (text[offset] === "\n") [line, lineStart] = [line + 1, offset + 1];
    offset += path.length;
    return { kind: "read", path, place: `${SECRETS}:${line}:${start - lineStart + 1}` };
  });
}
