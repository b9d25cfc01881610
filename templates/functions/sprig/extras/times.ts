// Go's time.Time, time.Duration, time.Month and time.Weekday, with the methods that templates call on them.
import { BadCall } from "../../../failure.ts";
import { DAYS, dayOfYear, formatTime, MONTHS, UTC, wallClockOf } from "../../../format/time.ts";
import type { Run } from "../../../run/run.ts";
import { formatDuration, inLocation, locationNamed, secondsAt } from "../../../stdlib/index.ts";
import type { Location, Time } from "../../../stdlib/zones.ts";
import { int64, integerOf, Opaque, typeName, type Value } from "../../../values/value.ts";
import { define, type Library } from "../../define.ts";
import { short } from "./short.ts";

export const SECOND = 1_000_000_000n;
// Go's zero time is the start of the year 1.
export const ZERO_TIME = -62_135_596_800n * SECOND;
// A Date reaches about 270,000 years either way. This leaves room for a zone's offset.
const FURTHEST = 8_600_000_000_000n * SECOND;
// Looking up a zone takes far longer than a step.
const STEPS_PER_TIME = 200;

export const utc: Location = () => UTC;

/** The agent's own zone, which Go takes from the variable TZ. */
export const localOf = (run: Run): Location => locationNamed(run.host.env("TZ")?.replace(/^:/, "") ?? "") ?? utc;

export const nanosecondsOf = ({ seconds, nanoseconds }: Time): bigint => BigInt(seconds) * SECOND + BigInt(nanoseconds);

export function timeAt(sinceEpoch: bigint, location: Location, run: Run): Time {
  run.budget.spend(STEPS_PER_TIME);
  if (sinceEpoch > FURTHEST || sinceEpoch < -FURTHEST)
    throw new BadCall("is given a time that is too far away", "A number counts seconds since 1970.");
  const nanoseconds = ((sinceEpoch % SECOND) + SECOND) % SECOND;
  return inLocation(
    { seconds: Number((sinceEpoch - nanoseconds) / SECOND), nanoseconds: Number(nanoseconds) },
    location,
  );
}

export const format = (time: Time, layout: string): string => formatTime(time, short(layout, 4096, "a layout"));

export const asTime = (value: Value): Time | undefined =>
  value instanceof Opaque && value.type === "time.Time" ? (value.content as Time) : undefined;

export function requireTime(value: Value): Time {
  const time = asTime(value);
  if (!time) throw new BadCall(`needs a time, not ${typeName(value)}`, "Make one with sprig_now or sprig_toDate.");
  return time;
}

/** Go's durations stop at the ends of an int64, which is about 292 years. */
export function between(later: Time, earlier: Time): bigint {
  const [duration, most] = [nanosecondsOf(later) - nanosecondsOf(earlier), 2n ** 63n - 1n];
  return duration > most ? most : duration < -most ? -most - 1n : duration;
}

function namedNumber(type: string, number: bigint, text: string, methods: Library = {}): Opaque {
  const all = () => ({ ...methods, String: define([], () => text) });
  return new Opaque({ type, content: number, text: () => text, data: () => number, methods: all });
}

function durationValue(duration: bigint): Opaque {
  const inUnits = (unit: bigint) => define([], () => Number(duration / unit) + Number(duration % unit) / Number(unit));
  const methods = { Hours: inUnits(3600n * SECOND), Minutes: inUnits(60n * SECOND), Seconds: inUnits(SECOND) };
  return namedNumber("time.Duration", duration, formatDuration(duration), methods);
}

function addDate(time: Time, [years, months, days]: [number, number, number], run: Run): Time {
  const clock = wallClockOf(time);
  clock.setUTCFullYear(clock.getUTCFullYear() + years, clock.getUTCMonth() + months, clock.getUTCDate() + days);
  // An invalid date is one that is too far away.
  const wall = timeAt(Number.isNaN(+clock) ? 2n * FURTHEST : BigInt(+clock / 1000) * SECOND, utc, run);
  return inLocation({ ...time, seconds: secondsAt(wall.seconds, time.location) }, time.location);
}

function partsOf(time: Time): Library {
  const clock = wallClockOf(time);
  const part = (number: number) => define([], () => BigInt(number));
  const [month, weekday] = [clock.getUTCMonth(), clock.getUTCDay()];
  return {
    Year: part(clock.getUTCFullYear()),
    Month: define([], () => namedNumber("time.Month", BigInt(month + 1), MONTHS[month] as string)),
    Day: part(clock.getUTCDate()),
    Weekday: define([], () => namedNumber("time.Weekday", BigInt(weekday), DAYS[weekday] as string)),
    YearDay: part(dayOfYear(clock)),
    Hour: part(clock.getUTCHours()),
    Minute: part(clock.getUTCMinutes()),
    Second: part(clock.getUTCSeconds()),
    Nanosecond: part(time.nanoseconds),
  };
}

function methodsOf(time: Time, text: () => string): Library {
  const since = nanosecondsOf(time);
  const compared = (test: (duration: bigint) => boolean) =>
    define(["any"], (other) => test(between(time, requireTime(other))));
  return {
    ...partsOf(time),
    String: define([], text),
    Format: define(["string"], (layout, { run }) => format(timeAt(since, time.location, run), layout)),
    Unix: define([], () => int64(BigInt(time.seconds))),
    UnixMilli: define([], () => int64(BigInt(time.seconds) * 1000n + BigInt(time.nanoseconds) / 1_000_000n)),
    UnixNano: define([], () => int64(since)),
    UTC: define([], ({ run }) => timeValue(timeAt(since, utc, run))),
    Local: define([], ({ run }) => timeValue(timeAt(since, localOf(run), run))),
    Add: define(["any"], (duration, { run }) => {
      const nanoseconds = integerOf(duration);
      if (nanoseconds === undefined)
        throw new BadCall("needs nanoseconds", 'For text such as "24h", use sprig_dateModify.');
      return timeValue(timeAt(since + nanoseconds, time.location, run));
    }),
    AddDate: define(["int", "int", "int"], (years, months, days, { run }) =>
      timeValue(addDate(time, [years, months, days], run)),
    ),
    Sub: define(["any"], (other) => durationValue(between(time, requireTime(other)))),
    Before: compared((duration) => duration < 0n),
    After: compared((duration) => duration > 0n),
    Equal: compared((duration) => duration === 0n),
    IsZero: define([], () => since === ZERO_TIME),
  };
}

export function timeValue(time: Time): Opaque {
  const text = (): string => formatTime(time, "2006-01-02 15:04:05.999999999 -0700 MST");
  const data = (): string => formatTime(time, "2006-01-02T15:04:05.999999999Z07:00");
  return new Opaque({ type: "time.Time", content: time, text, data, methods: () => methodsOf(time, text) });
}
