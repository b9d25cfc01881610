import type { ScalarTag } from "yaml";
import type { YamlOptions } from "../../base/yaml-input.ts";

// kubectl reads YAML 1.1 without its dates and base-60 numbers, but with `0o17` and `1e3`. No stock schema matches.

const INTEGER =
  /^(?!_)[-+]?_*(?:0_*[xX]_*[\da-fA-F][\da-fA-F_]*|0_*[oO]_*[0-7][0-7_]*|0_*[bB]_*[01][01_]*|0[0-7_]*|[1-9][\d_]*)$/;
const FLOAT = /^[-+]?(?:\.\d[\d_]*|\d[\d_]*(?:\.[\d_]*)?)(?:[eE][-+]?\d[\d_]*)?$/;

/** The exact value of an integer as it was typed. */
export function integerOf(text: string): bigint | undefined {
  if (!INTEGER.test(text)) return undefined;
  const size = BigInt(text.replace(/[-+_]/g, "").replace(/^0(?=\d)/, "0o"));
  return text.startsWith("-") ? -size : size;
}

/** A value is written back as it was typed, so `0444` and a 19-digit number lose nothing. */
function scalar(
  type: string,
  test: RegExp,
  identify: ScalarTag["identify"],
  read: (text: string) => unknown,
): ScalarTag {
  return {
    tag: `tag:yaml.org,2002:${type}`,
    default: true,
    test,
    identify,
    resolve: read,
    stringify: ({ source, value }) => source ?? String(value),
  };
}

const isNumber = (value: unknown): boolean => typeof value === "number";

function keyword(type: string, test: RegExp, meaning: boolean | null): ScalarTag {
  const identify = (value: unknown): boolean => value === meaning;
  return scalar(type, test, identify, () => meaning);
}

const BINARY: ScalarTag = {
  tag: "tag:yaml.org,2002:binary",
  resolve: (text) => Buffer.from(text, "base64").toString(),
  stringify: ({ source }) => JSON.stringify(source),
};

export const KUBECTL_YAML: YamlOptions = {
  schema: "failsafe",
  // Text that other readers would take for a date or a number is quoted too.
  compat: "yaml-1.1",
  // `Expansion` handles merge keys and repeated keys. The yaml package's own check for repeats is quadratic.
  merge: false,
  uniqueKeys: false,
  resolveKnownTags: false,
  customTags: [
    BINARY,
    keyword("null", /^(?:~|null|Null|NULL)?$/, null),
    keyword("bool", /^(?:[yY]|[yY]es|YES|[tT]rue|TRUE|[oO]n|ON)$/, true),
    keyword("bool", /^(?:[nN]|[nN]o|NO|[fF]alse|FALSE|[oO]ff|OFF)$/, false),
    scalar("int", INTEGER, Number.isInteger, (text) => Number(integerOf(text))),
    scalar("float", FLOAT, isNumber, (text) => Number(text.replaceAll("_", ""))),
  ],
};
