import { MimirError } from "../base/errors.ts";
import type { Plan } from "./plan.ts";
import { NEWEST_PLAN_VERSION, type SameAsStored, type StoredPlan, versionNeededBy } from "./stored-plan.ts";

const VARIABLE = "MIMIR_PLAN";
const COMPRESSED = "gzip:";

// Linux caps one environment string at 128 KiB, and annotations may hold twice that.
const CHUNK = 96 * 1024;

// Far above any plan that the webhook writes. `mimir doctor` reads every pod's, and a pod's author can forge one.
const MOST_BYTES = 32 * 1024 * 1024;

export interface PlanVariable {
  name: string;
  value: string;
}

const variableName = (index: number): string => (index === 0 ? VARIABLE : `${VARIABLE}_${index + 1}`);

export const isPlanVariable = (name: string): boolean => /^MIMIR_PLAN(_\d+)?$/.test(name);

// While the two shapes agree there is nothing to convert. If these fail to compile, a field of `Plan` has changed:
// convert it here, keeping the order of the keys, and leave the stored shape as it is.
const toStored = (plan: Plan): StoredPlan => ({
  ...(plan satisfies SameAsStored<Plan>),
  version: versionNeededBy(plan),
});
const fromStored = (stored: StoredPlan): Plan => stored satisfies SameAsStored<Plan>;

/** The plan as environment variables: readable JSON where that fits in one, else compressed and split. */
export async function encodePlan(plan: Plan): Promise<PlanVariable[]> {
  // The kubelet rewrites `$$` and `$(NAME)`, so the text holds no dollar sign at all.
  const json = JSON.stringify(toStored(plan)).replaceAll("$", "\\u0024");
  if (Buffer.byteLength(json) <= CHUNK) return [{ name: VARIABLE, value: json }];
  const { gzipSync } = await import("node:zlib");
  // The usual level can take a tenth of a second for each megabyte, and other pods wait for the webhook meanwhile.
  const text = COMPRESSED + gzipSync(json, json.length > 1024 * 1024 ? { level: 1 } : {}).toString("base64");
  return Array.from({ length: Math.ceil(text.length / CHUNK) }, (_, index) => ({
    name: variableName(index),
    value: text.slice(index * CHUNK, (index + 1) * CHUNK),
  }));
}

export async function decodePlan(env: NodeJS.ProcessEnv): Promise<Plan> {
  let text = "";
  for (let index = 0; env[variableName(index)] !== undefined; index++) text += env[variableName(index)];
  if (text === "") throw unusable("It is not set.", "The webhook sets it. Away from a pod, use `mimir run`.");
  const plan = await parse(text);
  if (typeof plan?.version === "number" && plan.version > NEWEST_PLAN_VERSION) {
    const reason = `The plan has version ${plan.version}, and this agent reads up to ${NEWEST_PLAN_VERSION}.`;
    throw unusable(reason, "Give the webhook an --agent-image of its own release.");
  }
  if (!isWhole(plan)) throw unusable("It does not hold a whole plan.", "Recreate the pod without editing it.");
  return fromStored(plan);
}

async function parse(text: string): Promise<Partial<StoredPlan> | undefined> {
  try {
    if (!text.startsWith(COMPRESSED)) return JSON.parse(text);
    const { gunzipSync } = await import("node:zlib");
    return JSON.parse(
      gunzipSync(Buffer.from(text.slice(COMPRESSED.length), "base64"), { maxOutputLength: MOST_BYTES }).toString(),
    );
  } catch {
    return undefined;
  }
}

function isWhole(plan: Partial<StoredPlan> | undefined): plan is StoredPlan {
  return (
    (plan?.version === 1 || plan?.version === 2) &&
    [plan.secrets, plan.templates, plan.files, plan.store?.allowed].every(Array.isArray) &&
    [plan.store?.address, plan.auth?.role, plan.mountPath].every((field) => typeof field === "string") &&
    [plan.perms, plan.startupTimeout, plan.renewal?.fraction].every((field) => typeof field === "number")
  );
}

function unusable(reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_PLAN_UNUSABLE", place: VARIABLE, reason, remedy });
}
