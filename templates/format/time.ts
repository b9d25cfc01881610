// A Go time layout is an example: it shows how the reference time, Mon Jan 2 15:04:05 MST 2006, would be written.

export const LAYOUT_ELEMENT =
  /January|Jan(?![a-z])|Monday|Mon(?![a-z])|MST|0[1-6]|002|15|2006|_2(?!006)|__2|[1-5]|PM|pm|[Z-]07(?:0000|:00:00|:?00)?|[.,](?:0+|9+)(?!\d)/g;
export const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);
export const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
export const RFC_3339 = "2006-01-02T15:04:05Z07:00";
const DAY = 86_400_000;

/** A time zone as it is at one moment. `offset` is in seconds east of UTC, and `name` may be empty. */
export interface Zone {
  name: string;
  offset: number;
}

export const UTC: Zone = { name: "UTC", offset: 0 };

/** `seconds` count from 1970. */
export interface Moment {
  seconds: number;
  nanoseconds: number;
  zone: Zone;
}

export function momentAt(milliseconds: number): Moment {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds, nanoseconds: Math.floor(milliseconds - seconds * 1000) * 1e6, zone: UTC };
}

/** A Date whose UTC fields are what a clock in the moment's zone shows. */
export const wallClockOf = ({ seconds, zone }: Moment): Date => new Date((seconds + zone.offset) * 1000);

export function dayOfYear(clock: Date): number {
  return Math.round((clock.getTime() - new Date(clock).setUTCMonth(0, 1)) / DAY) + 1;
}

const two = (number: number): string => String(number).padStart(2, "0");

function elementsOf(clock: Date): Record<string, string | number> {
  const [year, month, hour] = [clock.getUTCFullYear(), clock.getUTCMonth(), clock.getUTCHours()];
  const [monthName, dayName] = [MONTHS[month] as string, DAYS[clock.getUTCDay()] as string];
  const numbers = {
    1: month + 1,
    2: clock.getUTCDate(),
    3: hour % 12 || 12,
    4: clock.getUTCMinutes(),
    5: clock.getUTCSeconds(),
    6: Math.max(year, 0) % 100,
  };
  return {
    ...numbers,
    ...Object.fromEntries(Object.entries(numbers).map(([element, number]) => [`0${element}`, two(number)])),
    January: monthName,
    Jan: monthName.slice(0, 3),
    Monday: dayName,
    Mon: dayName.slice(0, 3),
    2006: (year < 0 ? "-" : "") + String(Math.abs(year)).padStart(4, "0"),
    15: two(hour),
    _2: String(numbers[2]).padStart(2),
    __2: String(dayOfYear(clock)).padStart(3),
    "002": String(dayOfYear(clock)).padStart(3, "0"),
    PM: hour < 12 ? "AM" : "PM",
    pm: hour < 12 ? "am" : "pm",
  };
}

function fraction(element: string, nanoseconds: number): string {
  const digits = String(nanoseconds)
    .padStart(9, "0")
    .slice(0, element.length - 1);
  const shown = element[1] === "9" ? digits.replace(/0+$/, "") : digits;
  return shown ? element.charAt(0) + shown : "";
}

/** Fills the pairs of digits in an element such as `-07:00` with the offset's hours, minutes and seconds. */
export function formatOffset(element: string, offset: number): string {
  if (element[0] === "Z" && offset === 0) return "Z";
  const size = Math.abs(offset);
  const parts = [Math.floor(size / 3600), Math.floor(size / 60) % 60, size % 60];
  return (offset < 0 ? "-" : "+") + element.slice(1).replace(/\d\d/g, () => two(parts.shift() as number));
}

export function formatTime(moment: Moment, layout: string): string {
  const { name, offset } = moment.zone;
  const elements = elementsOf(wallClockOf(moment));
  return layout.replace(LAYOUT_ELEMENT, (element) => {
    if (element === "MST") return name || formatOffset("-0700", offset);
    if (element[0] === "Z" || element[0] === "-") return formatOffset(element, offset);
    return String(elements[element] ?? fraction(element, moment.nanoseconds));
  });
}
