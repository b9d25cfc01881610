import type { Node, Scalar } from "yaml";

export type Surprise = [reason: string, remedy: string];

const QUOTE_IT = "If that is part of the value, put the value in quotes.";
const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|merge|binary)$/;

// Each of these is valid YAML that silently drops a part of what was typed. None quotes the value, which may be secret.

export const tagSurprise = ({ tag }: Node): Surprise | undefined =>
  tag === undefined || STANDARD_TAG.test(tag)
    ? undefined
    : ["The value starts with !, so YAML takes its first word for a tag, and drops it.", QUOTE_IT];

export const UNUSED_ANCHOR: Surprise = [
  "The value starts with &, so YAML takes its first word for an anchor, and drops it.",
  QUOTE_IT,
];

/** People put a space after the `#` of a comment, so one with none may be the rest of the value. */
export const commentSurprise = ({ type, range }: Scalar, text: string): Surprise | undefined =>
  type === "PLAIN" && range && /^[ \t]+#\S/.test(text.slice(range[1], range[2]))
    ? [
        "YAML ends the value at the # after a space, and drops the rest as a comment.",
        `${QUOTE_IT} A comment starts with "# ".`,
      ]
    : undefined;
