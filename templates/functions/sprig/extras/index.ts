import { define, type Library } from "../../define.ts";
import { certificates } from "./certificates.ts";
import { dates } from "./dates.ts";
import { passwords } from "./passwords.ts";
import { urls } from "./urls.ts";
import { versions } from "./versions.ts";

/** The Sprig functions whose work is done in bundles of their own, which other templates never load. */
export const library: Library = {
  ...certificates,
  ...dates,
  ...passwords,
  ...urls,
  ...versions,
  hello: define([], () => "Hello!"),
};
