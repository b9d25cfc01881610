import { BadCall } from "../../../failure.ts";
import { compareVersions, parseVersion, satisfies } from "../../../stdlib/index.ts";
import type { Version } from "../../../stdlib/semver.ts";
import { Opaque, SizedInt, typeName, type Value } from "../../../values/value.ts";
import { type CallContext, define, type Library, required } from "../../define.ts";
import { short } from "./short.ts";

const POINTER = "*semver.Version";

function read(text: string, { run }: CallContext): Version {
  run.budget.spend(50);
  return required(parseVersion(short(text, 256, "a version")), "a semantic version");
}

function requireVersion(value: Value): Version {
  if (value instanceof Opaque && value.type === POINTER) return value.content as Version;
  throw new BadCall(`needs a version, not ${typeName(value)}`, "Make one with sprig_semver.");
}

function textOf({ numbers, prerelease, metadata }: Version): string {
  return numbers.join(".") + (prerelease && `-${prerelease}`) + (metadata && `+${metadata}`);
}

function methodsOf(version: Version, original: string): Library {
  const [major, minor, patch] = version.numbers;
  const number = (value: bigint) => define([], () => new SizedInt("uint64", value));
  const compared = (result: (order: number) => Value) =>
    define(["any"], (other) => result(compareVersions(version, requireVersion(other))));
  const next = (...numbers: Version["numbers"]) =>
    define([], () => {
      const raised = { numbers, prerelease: "", metadata: "" };
      return versionValue(raised, (original[0] === "v" ? "v" : "") + textOf(raised), "semver.Version");
    });
  return {
    String: define([], () => textOf(version)),
    Original: define([], () => original),
    Major: number(major),
    Minor: number(minor),
    Patch: number(patch),
    Prerelease: define([], () => version.prerelease),
    Metadata: define([], () => version.metadata),
    Compare: compared(BigInt),
    Equal: compared((order) => order === 0),
    LessThan: compared((order) => order < 0),
    LessThanEqual: compared((order) => order <= 0),
    GreaterThan: compared((order) => order > 0),
    GreaterThanEqual: compared((order) => order >= 0),
    IncMajor: next(major + 1n, 0n, 0n),
    IncMinor: next(major, minor + 1n, 0n),
    IncPatch: next(major, minor, version.prerelease ? patch : patch + 1n),
  };
}

function versionValue(version: Version, original: string, type = POINTER): Opaque {
  const text = (): string => textOf(version);
  return new Opaque({ type, content: version, text, data: text, methods: () => methodsOf(version, original) });
}

function semverCompare(constraint: string, version: string, context: CallContext): boolean {
  context.run.budget.spend(constraint.length * 5);
  return required(satisfies(read(version, context), short(constraint, 512, "a constraint")), "a version constraint");
}

export const versions: Library = {
  semver: define(["string"], (text, context) => versionValue(read(text, context), text)),
  semverCompare: define(["string", "string"], semverCompare),
};
