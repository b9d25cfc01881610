import { listOf } from "../../base/words.ts";
import type { Resource } from "../../kube/client.ts";
import type { Result } from "./check.ts";
import { fullName } from "./live-objects.ts";

/** What was found about one object. The results' texts leave it to the group to name the object. */
export type Examined = [object: Resource, results: Result[]];

/** How a line speaks of its objects. */
export interface Wording {
  /** The words before the cause. */
  lead(names: string, result: Result): string;
  /** The arguments of `mimir doctor` that examine this object alone. */
  target?(object: Resource): string;
}

interface Group {
  result: Result;
  objects: Set<Resource>;
}

const MOST_NAMES = 5;
const MOST_CAUSES_OF_A_CODE = 5;
const MOST_LINES_OF_A_STATUS = 30;
const STATUSES = ["failed", "warning", "skipped"] as const;

/**
 * One result for each cause, gravest and most widespread first; those that are `ok` are left out. The rarer causes under
 * one code share a line, so that one code cannot crowd out the others, and so do the rarer lines of one status.
 */
export function groupByCause(examined: Examined[], wording: Wording): Result[] {
  const groups = [...causesIn(examined)].sort((a, b) => b.objects.size - a.objects.size);
  return STATUSES.flatMap((status) => {
    const byCode = new Map<string | undefined, Group[]>();
    for (const group of groups.filter(({ result }) => result.status === status)) {
      if (!byCode.has(group.result.code)) byCode.set(group.result.code, []);
      byCode.get(group.result.code)?.push(group);
    }
    const lines = [...byCode.values()].flatMap((each) => withRestMerged(each, MOST_CAUSES_OF_A_CODE));
    return withRestMerged(lines, MOST_LINES_OF_A_STATUS).map((group) => describe(group, wording));
  });
}

function causesIn(examined: Examined[]): Iterable<Group> {
  const groups = new Map<string, Group>();
  for (const [object, results] of examined) {
    for (const result of results) {
      const key = `${result.status} ${result.code} ${result.message}`;
      const group = groups.get(key) ?? { result, objects: new Set() };
      groups.set(key, group);
      group.objects.add(object);
    }
  }
  return groups.values();
}

function withRestMerged(groups: Group[], most: number): Group[] {
  const rest = groups.slice(most);
  if (rest.length < 2) return groups;
  const { status, code } = (rest[0] as Group).result;
  const result = { status, code, message: "They have further causes, which are not shown.", remedy: "" };
  const objects = new Set(rest.flatMap((group) => [...group.objects]));
  return [...groups.slice(0, most), { result, objects }];
}

function describe({ result, objects }: Group, { lead, target }: Wording): Result {
  const [first] = objects;
  const names = [...objects].map(fullName);
  const invitation = result.status === "skipped" ? "For one alone" : "See why with";
  const advice = target ? `${invitation}: mimir doctor ${target(first as Resource)}` : "";
  return {
    ...result,
    message: `${lead(listOf(names, "and", MOST_NAMES), result)} ${result.message}`,
    details: objects.size === 1 ? result.details : undefined,
    remedy: `${result.remedy}\n${advice}`.trim() || "Fix the others, and run this again.",
    objects: names,
  };
}

/** For `Wording.target`. */
export const targetOfKind =
  (kind: string): Wording["target"] =>
  ({ metadata }) =>
    `${kind}/${metadata.name} -n ${metadata.namespace}`;
