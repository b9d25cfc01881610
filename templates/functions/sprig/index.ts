import { type Library, withPrefix } from "../define.ts";
import { casing } from "./casing.ts";
import { dicts, dictsWithMust } from "./dicts.ts";
import { encoding, encodingWithMust } from "./encoding.ts";
import { lists, listsWithMust } from "./lists.ts";
import { logic } from "./logic.ts";
import { numbers } from "./numbers.ts";
import { paths } from "./paths.ts";
import { random } from "./random.ts";
import { regex, regexWithMust } from "./regex.ts";
import { text } from "./text.ts";

// In Sprig `first` panics where `mustFirst` returns an error. Both fail the render, so here they share one definition.
const withMust = { ...dictsWithMust, ...encodingWithMust, ...listsWithMust, ...regexWithMust };

/** Sprig's functions, by their bare names. */
export const library: Library = {
  ...casing,
  ...dicts,
  ...encoding,
  ...lists,
  ...logic,
  ...numbers,
  ...paths,
  ...random,
  ...regex,
  ...text,
  ...withMust,
  ...withPrefix("must", withMust),
};
