import { BadCall } from "../../../failure.ts";
import { joinUrl, parseUrl } from "../../../stdlib/index.ts";
import { Dict, stringOf, typeName } from "../../../values/value.ts";
import { type CallContext, define, type Library, required } from "../../define.ts";
import { short } from "./short.ts";

const LONGEST = 256 * 1024;

function urlParse(text: string, { run }: CallContext): Dict {
  run.budget.spend(20 + text.length / 4);
  return new Dict(Object.entries(required(parseUrl(short(text, LONGEST, "a URL")), "a URL")));
}

function urlJoin(dict: Dict, { run }: CallContext): string {
  const part = (name: string): string => {
    const text = dict.has(name) ? stringOf(dict.at(name)) : "";
    if (text === undefined)
      throw new BadCall(`needs a string for ${name}, not ${typeName(dict.at(name))}`, "Convert it with print.");
    run.budget.spend(3 + text.length / 4);
    return short(text, LONGEST, `a ${name}`);
  };
  const url = joinUrl({
    scheme: part("scheme"),
    userinfo: part("userinfo"),
    host: part("host"),
    path: part("path"),
    query: part("query"),
    opaque: part("opaque"),
    fragment: part("fragment"),
  });
  // Given a password with a slash, a question mark or a hash sign, Sprig may leave the login out without a word.
  if (url === undefined)
    throw new BadCall(
      "is given a userinfo with a character that must be escaped",
      "Pass the name and the password through urlquery.",
    );
  return url;
}

export const urls: Library = {
  urlParse: define(["string"], urlParse),
  urlJoin: define(["dict"], urlJoin),
};
