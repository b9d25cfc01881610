import { checkLimit } from "../../../limits.ts";
import type { Run } from "../../../run/run.ts";
import { formatDuration, locationNamed, parseDuration, parseTime, roundDuration } from "../../../stdlib/index.ts";
import type { Location, Time } from "../../../stdlib/zones.ts";
import { fitsInt64, readDecimal } from "../../../values/numbers.ts";
import { integerOf, typeName, type Value } from "../../../values/value.ts";
import { type CallContext, define, type Library, required } from "../../define.ts";
import { short } from "./short.ts";
import {
  asTime,
  between,
  format,
  localOf,
  nanosecondsOf,
  requireTime,
  SECOND,
  timeAt,
  timeValue,
  utc,
  ZERO_TIME,
} from "./times.ts";

const HTML_DATE = "2006-01-02";
// Loading a zone's rules, or building the patterns of a layout.
const STEPS_PER_LOOKUP = 2000;

const now = (run: Run): Time => timeAt(BigInt(Math.floor(run.host.now())) * 1_000_000n, localOf(run), run);
const durationOf = (text: string): bigint | undefined => parseDuration(short(text, 4096, "a duration"));

/** A time, or seconds since 1970. As in Sprig, anything else stands for the present. */
function timeOf(value: Value, run: Run): Time {
  if (["int", "int64"].includes(typeName(value))) return timeAt((integerOf(value) as bigint) * SECOND, utc, run);
  return asTime(value) ?? now(run);
}

const zonesUsed = new WeakMap<Run, Set<string>>();

/** Each zone takes memory that the render's budget does not see, so they are counted. */
function lookUp(zone: string, run: Run): Location {
  const used = (zonesUsed.get(run) ?? new Set<string>()).add(short(zone, 256, "a zone's name"));
  zonesUsed.set(run, used);
  checkLimit("timeZones", used.size);
  run.budget.spend(STEPS_PER_LOOKUP);
  return locationNamed(zone) ?? utc;
}

function dateInZone(layout: string, value: Value, zone: string, { run }: CallContext): string {
  const location = zone === "Local" ? localOf(run) : lookUp(zone, run);
  return format(timeAt(nanosecondsOf(timeOf(value, run)), location, run), layout);
}

function modified(duration: bigint, value: Value, run: Run): Value {
  const time = requireTime(value);
  return timeValue(timeAt(nanosecondsOf(time) + duration, time.location, run));
}

function toDate(layout: string, text: string, run: Run): Time | undefined {
  run.budget.spend(STEPS_PER_LOOKUP);
  return parseTime(short(layout, 4096, "a layout"), short(text, 4096, "a time"), localOf(run));
}

function ago(value: Value, { run }: CallContext): string {
  const duration = between(now(run), timeOf(value, run));
  const rounded = ((duration + (duration < 0n ? -SECOND : SECOND) / 2n) / SECOND) * SECOND;
  return formatDuration(fitsInt64(rounded) ? rounded : duration);
}

/** Sprig reads a string or an int64, and takes all else, a plain int included, for 0. */
function amountOf(value: Value, read: (text: string) => bigint | undefined): bigint {
  if (typeof value === "string") return read(value) ?? 0n;
  return typeName(value) === "int64" ? (integerOf(value) as bigint) : 0n;
}

function durationRound(value: Value, { run }: CallContext): string {
  const time = asTime(value);
  return roundDuration(time ? between(now(run), time) : amountOf(value, durationOf));
}

const inZone = define(["string", "any", "string"], dateInZone);
const modify = define(["string", "any"], (text, time, { run }) => modified(durationOf(text) ?? 0n, time, run));
const mustModify = define(["string", "any"], (text, time, { run }) =>
  modified(required(durationOf(text), 'a duration such as "-1.5h"'), time, run),
);

export const dates: Library = {
  now: define([], ({ run }) => timeValue(now(run))),
  date: define(["string", "any"], (layout, time, context) => dateInZone(layout, time, "Local", context)),
  dateInZone: inZone,
  date_in_zone: inZone,
  htmlDate: define(["any"], (time, context) => dateInZone(HTML_DATE, time, "Local", context)),
  htmlDateInZone: define(["any", "string"], (time, zone, context) => dateInZone(HTML_DATE, time, zone, context)),
  dateModify: modify,
  date_modify: modify,
  mustDateModify: mustModify,
  must_date_modify: mustModify,
  toDate: define(["string", "string"], (layout, text, { run }) =>
    timeValue(toDate(layout, text, run) ?? timeAt(ZERO_TIME, utc, run)),
  ),
  mustToDate: define(["string", "string"], (layout, text, { run }) =>
    timeValue(required(toDate(layout, text, run), "a time in that layout")),
  ),
  unixEpoch: define(["any"], (time) => String(requireTime(time).seconds)),
  ago: define(["any"], ago),
  duration: define(["any"], (seconds) => formatDuration(BigInt.asIntN(64, amountOf(seconds, readDecimal) * SECOND))),
  durationRound: define(["any"], durationRound),
};
