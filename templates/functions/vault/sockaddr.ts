import { BlockList, isIP } from "node:net";
import { BadCall, Failure } from "../../failure.ts";
import { parseGo } from "../../go/parser.ts";
import { Run } from "../../run/run.ts";
import { runTemplate } from "../../run/statements.ts";
import { List, Struct, type TemplateFunction, type Value } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";
import { Pattern, usesPatterns } from "../patterns.ts";

// The argument of `sockaddr` is itself a Go template. This is the subset of go-sockaddr that selects a pod's address.

// RFC 6890's special-purpose blocks. Those that routers forward count as private; the rest are never public or private.
const PRIVATE =
  "10.0.0.0/8 100.64.0.0/10 172.16.0.0/12 192.0.0.0/29 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 fc00::/7";
const UNROUTED =
  "0.0.0.0/8 127.0.0.0/8 169.254.0.0/16 192.0.0.0/24 192.0.2.0/24 198.51.100.0/24 203.0.113.0/24 240.0.0.0/4 ::/127 2001:db8::/32 fe80::/10";

function family(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

function inAny(networks: string[], address: string): boolean {
  const list = new BlockList();
  for (const network of networks) {
    const [base = "", bits = ""] = network.split("/");
    const fits = /^\d+$/.test(bits) && Number(bits) <= (isIP(base) === 4 ? 32 : 128);
    if (!isIP(base) || !fits) throw new BadCall("needs a network such as 10.0.0.0/8");
    list.addSubnet(base, Number(bits), family(base));
  }
  return list.check(address, family(address));
}

function attribute(item: Value, name: string): string {
  const value = item instanceof Struct ? item.fields?.get(name.toLowerCase()) : undefined;
  if (typeof value !== "string") throw new BadCall("knows the attributes name, address and type");
  return value;
}

function addresses({ run }: CallContext, keep: (address: string) => boolean = () => true): Value[] {
  const all = run.host.networkAddresses?.() ?? [];
  const kept = all.filter(({ address }) => keep(address));
  return kept.map(
    ({ name, address }) => new Struct("sockaddr.IfAddr", { name, address, type: family(address).replace("ip", "IP") }),
  );
}

function select(selector: string, wanted: string, item: Value, { run }: CallContext): boolean {
  const options = wanted.split("|");
  if (selector === "network") return inAny(options, attribute(item, "address"));
  const value = attribute(item, selector);
  if (selector !== "type") return new Pattern(wanted, run.budget).test(value);
  return options.some((type) => ["ip", value.toLowerCase()].includes(type.toLowerCase()));
}

function filter(keeps: boolean): TemplateFunction {
  return define(
    ["string", "string", "list"],
    (selector, wanted, { items }, context) =>
      new List(items.filter((item) => select(selector.toLowerCase(), wanted, item, context) === keeps)),
  );
}

/** The items' addresses, with IPv4 before IPv6. */
function ips(items: Value[]): string[] {
  return items.map((item) => attribute(item, "address")).sort((a, b) => isIP(a) - isIP(b));
}

const isPrivate = (address: string) => inAny(PRIVATE.split(" "), address);
const isRouted = (address: string) => isPrivate(address) || !inAny(UNROUTED.split(" "), address);
const isPublic = (address: string) => isRouted(address) && !isPrivate(address);

function named(name: string, context: CallContext, keep?: (address: string) => boolean): string[] {
  return ips(addresses(context, keep).filter((item) => select("name", name, item, context)));
}

const functions = new Map<string, TemplateFunction>(
  Object.entries({
    GetAllInterfaces: define([], (context) => new List(addresses(context))),
    GetPrivateInterfaces: define([], (context) => new List(addresses(context, isPrivate))),
    GetPublicInterfaces: define([], (context) => new List(addresses(context, isPublic))),
    GetPrivateIP: define([], (context) => ips(addresses(context, isPrivate))[0] ?? ""),
    GetPrivateIPs: define([], (context) => ips(addresses(context, isPrivate)).join(" ")),
    GetPublicIP: define([], (context) => ips(addresses(context, isPublic))[0] ?? ""),
    GetPublicIPs: define([], (context) => ips(addresses(context, isPublic)).join(" ")),
    GetInterfaceIP: define(["string"], (name, context) => named(name, context, isRouted)[0] ?? ""),
    GetInterfaceIPs: define(["string"], (name, context) => named(name, context).join(" ")),
    include: filter(true),
    exclude: filter(false),
    limit: define(["int", "list"], (count, { items }) => new List(items.slice(0, Math.max(count, 0)))),
    attr: define(["string", "list"], (name, { items: [first] }) => (first ? attribute(first, name) : "")),
    join: define(["string", "string", "list"], (name, separator, { items }) =>
      items.map((item) => attribute(item, name)).join(separator),
    ),
  }),
);

const LONGEST_QUERY = 1024;

function sockaddr(words: string[], { run }: CallContext): string {
  const refusal = new BadCall(
    "is given a query that Mimir cannot run",
    `It knows ${[...functions.keys()].join(", ")}.`,
  );
  const query = words.join(" ");
  if (!run.host.networkAddresses)
    throw new BadCall("has no pod whose address it could give", "Use it in an injected pod.");
  if (query.length > LONGEST_QUERY || query.includes("}}")) throw refusal;
  run.budget.spend(5000);
  try {
    const { templates, functionUses } = parseGo(`{{ ${query} }}`);
    if ([...functionUses.keys()].some((name) => !functions.has(name))) throw refusal;
    const inner = new Run({ ...run.program, templates, functions, strictTypes: true }, run.host, false);
    runTemplate(inner, "", { value: null, sensitive: false });
    return inner.output.toString();
  } catch (error) {
    // The inner error may quote the query, and its position is not in the user's file.
    throw error instanceof Failure ? refusal : error;
  }
}

export const network: Library = { sockaddr: define(["...string"], sockaddr, usesPatterns) };
