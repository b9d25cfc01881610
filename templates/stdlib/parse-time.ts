import { DAYS, dayOfYear, LAYOUT_ELEMENT, MONTHS, UTC } from "../format/time.ts";
import { inLocation, type Location, secondsAt, type Time } from "./zones.ts";

/** The text that each element of a layout matched, by what it stands for. */
type Fields = Partial<Record<Field, string>>;
type Field =
  | ("year" | "shortYear" | "month" | "monthName" | "weekday" | "day" | "dayOfYear")
  | ("hour" | "minute" | "second" | "fraction" | "half" | "offset" | "zone");

const anyOf = (names: string[], length?: number): RegExp =>
  new RegExp(names.map((name) => name.slice(0, length)).join("|"), "iy");

const ELEMENTS: Record<string, [Field, RegExp]> = {
  2006: ["year", /\d{4}/y],
  "06": ["shortYear", /\d\d/y],
  January: ["monthName", anyOf(MONTHS)],
  Jan: ["monthName", anyOf(MONTHS, 3)],
  1: ["month", /\d\d?/y],
  "01": ["month", /\d\d/y],
  Monday: ["weekday", anyOf(DAYS)],
  Mon: ["weekday", anyOf(DAYS, 3)],
  2: ["day", /\d\d?/y],
  _2: ["day", / ?\d\d?/y],
  "02": ["day", /\d\d/y],
  __2: ["dayOfYear", / {0,2}\d{1,3}/y],
  "002": ["dayOfYear", /\d{3}/y],
  15: ["hour", /\d\d?/y],
  3: ["hour", /0\d|1[0-2]|\d(?!\d)/y],
  "03": ["hour", /0\d|1[0-2]/y],
  4: ["minute", /\d\d?/y],
  "04": ["minute", /\d\d/y],
  5: ["second", /\d\d?/y],
  "05": ["second", /\d\d/y],
  PM: ["half", /[AP]M/y],
  pm: ["half", /[ap]m/y],
  MST: [
    "zone",
    /UTC|ChST|MeST|GMT(?:[+-](?:[01]?\d|2[0-3])(?!\d))?|[+-](?:[01]?\d|2[0-3])(?!\d)|(?:WITA|[A-Z]{3}(?:[A-Z]?T)?)(?![A-Z])/y,
  ],
};

const isFraction = (element: string | undefined): boolean => element?.[0] === "." || element?.[0] === ",";
const OPTIONAL_FRACTION = /(?:[.,]\d+)?/y;

function ruleFor(element: string): [Field, RegExp] {
  if (element[1] === "9") return ["fraction", OPTIONAL_FRACTION];
  if (isFraction(element)) return ["fraction", new RegExp(`[.,]\\d{${element.length - 1}}`, "y")];
  const digits = `[+-]${element.slice(1).replace(/\d/g, "\\d")}`;
  return ELEMENTS[element] ?? ["offset", new RegExp(element[0] === "Z" ? `Z|${digits}` : digits, "y")];
}

/** In a layout's own text, spaces match any number of spaces. */
const literal = (text: string): RegExp =>
  new RegExp(text.replace(/[^\w ]/g, "\\$&").replace(/ +/g, "(?: +(?! )|$)"), "y");

function readFields(layout: string, text: string): Fields | undefined {
  const [elements, literals] = [layout.match(LAYOUT_ELEMENT) ?? [], layout.split(LAYOUT_ELEMENT)];
  const rules = elements.flatMap((element, index): [Field | undefined, RegExp][] => {
    const rule = ruleFor(element);
    // Seconds may have a fraction even if the layout shows none.
    const implied = rule[0] === "second" && !isFraction(elements[index + 1]);
    return [[undefined, literal(literals[index] ?? "")], rule, ...(implied ? [ruleFor(".9")] : [])];
  });
  const fields: Fields = {};
  let at = 0;
  for (const [field, pattern] of [...rules, [undefined, literal(literals.at(-1) ?? "")] as const]) {
    pattern.lastIndex = at;
    const [matched] = pattern.exec(text) ?? [];
    if (matched === undefined) return undefined;
    if (field && matched) fields[field] = matched;
    at += matched.length;
  }
  return at === text.length ? fields : undefined;
}

function yearOf({ year = "0", shortYear }: Fields): number {
  return Number(shortYear ? (shortYear >= "69" ? "19" : "20") + shortYear : year);
}

/** Midnight of the date, as if in UTC. Undefined if there is no such day, or the fields disagree about it. */
function dateOf(fields: Fields): Date | undefined {
  const { monthName, day } = fields;
  const year = yearOf(fields);
  const month = monthName
    ? MONTHS.findIndex((name) => name.toLowerCase().startsWith(monthName.toLowerCase()))
    : fields.month && Number(fields.month) - 1;
  const date = new Date(0);
  if (fields.dayOfYear) date.setUTCFullYear(year, 0, Number(fields.dayOfYear));
  else date.setUTCFullYear(year, Number(month ?? 0), Number(day ?? 1));
  const agrees = (given: string | number | undefined, actual: number) => Number(given ?? actual) === actual;
  const exists =
    agrees(month, date.getUTCMonth()) && agrees(day, date.getUTCDate()) && agrees(year, date.getUTCFullYear());
  return exists && agrees(fields.dayOfYear, dayOfYear(date)) ? date : undefined;
}

function secondsOfDay({ hour = "0", minute = "0", second = "0", half }: Fields): number | undefined {
  let hours = Number(hour);
  if (hours > 23 || Number(minute) > 59 || Number(second) > 59) return undefined;
  if (half?.toUpperCase() === "PM" && hours < 12) hours += 12;
  if (half?.toUpperCase() === "AM" && hours === 12) hours = 0;
  return hours * 3600 + Number(minute) * 60 + Number(second);
}

function offsetOf(text: string): number | undefined {
  const [hours = 0, minutes = 0, seconds = 0] = text.match(/\d\d/g)?.map(Number) ?? [];
  if (hours > 24 || minutes > 60 || seconds > 60) return undefined;
  return (text[0] === "-" ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds) || 0;
}

/** The moment that the wall time stands for, and the place to show it in. */
function place(
  wall: number,
  { offset: offsetText, zone: name }: Fields,
  local: Location,
): [number, Location] | undefined {
  if (offsetText === "Z" || name === "UTC") return [wall, () => UTC];
  if (offsetText) {
    const offset = offsetOf(offsetText);
    if (offset === undefined) return undefined;
    const here = local(wall - offset);
    const isLocal = here.offset === offset && (!name || name === here.name);
    return [wall - offset, isLocal ? local : () => ({ name: name ?? "", offset })];
  }
  const seconds = secondsAt(wall, local);
  if (!name || name === local(seconds).name) return [seconds, local];
  // As in Go, an abbreviation from elsewhere does not move the moment.
  return [wall, () => ({ name, offset: name.startsWith("GMT") ? Number(name.slice(3)) * 3600 : 0 })];
}

/** Go's `time.ParseInLocation`. */
export function parseTime(layout: string, text: string, local: Location): Time | undefined {
  const fields = readFields(layout, text);
  const [date, clock] = fields ? [dateOf(fields), secondsOfDay(fields)] : [];
  const placed = fields && date && clock !== undefined && place(date.getTime() / 1000 + clock, fields, local);
  if (!placed) return undefined;
  const nanoseconds = Number((fields.fraction ?? "").slice(1, 10).padEnd(9, "0"));
  return inLocation({ seconds: placed[0], nanoseconds }, placed[1]);
}
