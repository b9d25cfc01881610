import type { Node } from "yaml";
import { errorsIn, type Fault } from "../../../base/errors.ts";
import { type Position, positionIn } from "../../../base/yaml-input.ts";
import { readObjects } from "../../../csi/objects.ts";
import type { RequiredAccess } from "../../../templates/inspect.ts";
import { Findings } from "../../../webhook/findings.ts";
import { type Finding, findingAt, type Severity, splitPlace } from "../../manifests/findings.ts";
import type { Path } from "../../manifests/manifest.ts";
import type { ManifestObject } from "../../manifests/objects.ts";
import { Positions } from "../../manifests/positions.ts";
import { pathDoubts } from "../doubtful-paths.ts";
import { checkClosedTemplate } from "./closed-templates.ts";
import type { Locate } from "./resource-report.ts";

export interface ObjectsReport {
  findings: Finding[];
  /** The files of the volume. Absent if the provider refuses the list. */
  names?: Set<string>;
  needs: RequiredAccess[];
  at: Locate;
}

/** Checks the `objects` parameter, whose `text` stands at `path` in the document of `holder`. */
export async function checkObjects(text: string, holder: ManifestObject, path: Path): Promise<ObjectsReport> {
  const positionOf = positionFinder(text, holder);
  const at = (severity: Severity, fault: Fault): Finding => {
    const inner = positionOf(fault);
    return {
      ...findingAt(holder, path, severity, fault),
      ...holder.manifest.locate(path, inner && [inner.line, inner.column]),
    };
  };
  const problems = new Findings();
  const objects = await readObjects(text).catch((error: unknown) => {
    for (const { fault } of errorsIn(error, "objects")) problems.refuse(fault);
  });
  const needs: RequiredAccess[][] = [];
  for (const [index, { origin }] of (objects ?? []).entries()) {
    if ("text" in origin) needs.push(await checkClosedTemplate(origin, problems));
    else needs.push([{ kind: origin.kind, path: origin.path, place: `objects[${index}].secretPath` }]);
  }
  const doubts = [...problems.warnings, ...needs.flat().flatMap(pathDoubts)];
  return {
    findings: [...problems.problems.map((fault) => at("error", fault)), ...doubts.map((fault) => at("warning", fault))],
    names: objects ? new Set(objects.map(({ name }) => name)) : undefined,
    needs: needs.flat(),
    at,
  };
}

/** Finds a place such as `objects[2].template:1:4` within the parameter's own text, which is parsed only if asked. */
function positionFinder(text: string, { manifest: { yaml } }: ManifestObject): (fault: Fault) => Position | undefined {
  const source = { file: "", firstLine: 1, text };
  let parsed: ReturnType<typeof yaml.parseDocument> | undefined;
  let positions: Positions | undefined;
  return (fault) => {
    const [field, within] = splitPlace(fault.place);
    const [, index, name] = /^objects\[(\d+)\](?:\.(\w+))?/.exec(field) ?? [];
    if (index === undefined && fault.code !== "MIMIR_YAML") return undefined;
    parsed ??= yaml.parseDocument(text, { schema: "failsafe", uniqueKeys: index === undefined, logLevel: "error" });
    if (index === undefined) return positionIn(source, parsed.errors[0]?.pos[0] ?? 0);
    positions ??= new Positions(yaml, source, parsed.contents as Node | null);
    return positions.locate(name ? [Number(index), name] : [Number(index)], within);
  };
}
