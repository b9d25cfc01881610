import { type Library, withPrefix } from "../define.ts";
import { casing } from "./casing.ts";
import { dicts, dictsWithTwins } from "./dicts.ts";
import { encoding, encodingWithTwins } from "./encoding.ts";
import { lists, listsWithTwins } from "./lists.ts";
import { logic } from "./logic.ts";
import { numbers } from "./numbers.ts";
import { paths } from "./paths.ts";
import { random } from "./random.ts";
import { regex, regexWithTwins } from "./regex.ts";
import { text } from "./text.ts";

// In Sprig `first` panics where `mustFirst` returns an error. Either way the render fails, so they are one here.
const twins = { ...dictsWithTwins, ...encodingWithTwins, ...listsWithTwins, ...regexWithTwins };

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
  ...twins,
  ...withPrefix("must", twins),
};
