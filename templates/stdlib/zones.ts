import { formatOffset, type Moment, UTC, type Zone } from "../format/time.ts";

/** Gives a place's zone at any moment, in seconds since 1970. */
export type Location = (seconds: number) => Zone;

/** A moment with the place whose rules it follows when time is added to it. */
export interface Time extends Moment {
  location: Location;
}

// Go reads the tz database, which has an abbreviation such as CEST for most zones. Node has Unicode's copy of the same
// offsets, but knows an abbreviation only in the locales where people use it.
const LOCALES = ["en-US", "en-GB", "en-AU", "en-IN", "en-ZA", "en-CA", "en-HK", "id-ID", "ja-JP"];
// Enough for the zones that one template may name, so that no render has to make one twice over.
const KEPT_FORMATS = 1024;
const formats = new Map<string, Intl.DateTimeFormat>();

function zoneText(seconds: number, timeZone: string, locale: string, timeZoneName: "short" | "longOffset"): string {
  const key = `${timeZone} ${locale} ${timeZoneName}`;
  // Each holds native memory, which the collector does not see.
  if (formats.size >= KEPT_FORMATS) formats.clear();
  const format = formats.get(key) ?? new Intl.DateTimeFormat(locale, { timeZone, timeZoneName });
  formats.set(key, format);
  return format.formatToParts(seconds * 1000).find(({ type }) => type === "timeZoneName")?.value ?? "";
}

function zoneAt(timeZone: string, seconds: number): Zone {
  const text = zoneText(seconds, timeZone, "en-US", "longOffset");
  const [hours = 0, minutes = 0, rest = 0] = text.match(/\d+/g)?.map(Number) ?? [];
  const offset = (text.includes("+") ? 1 : -1) * (hours * 3600 + minutes * 60 + rest) || 0;
  return {
    offset,
    // Few layouts show the name, and finding it is slow.
    get name(): string {
      for (const locale of LOCALES) {
        const name = zoneText(seconds, timeZone, locale, "short");
        if (/^[A-Z]{3,5}$/.test(name)) return name;
      }
      return formatOffset(offset % 3600 === 0 ? "-07" : "-0700", offset);
    },
  };
}

// The tz database's names of three letters. Node takes others too, and would read BST as the time of Bangladesh.
const SHORT_NAMES = /^(CET|EET|EST|GMT|HST|MET|MST|PRC|ROC|ROK|UCT|WET)$/;

/** Looks up a name such as `Europe/Oslo`. */
export function locationNamed(name: string): Location | undefined {
  if (name === "" || name === "UTC") return () => UTC;
  // Node also takes offsets, and names in any case, which the tz database does not.
  if (!/^[A-Z][\w/+-]{0,63}$/.test(name)) return undefined;
  if (name.length === 3 && !SHORT_NAMES.test(name)) return undefined;
  try {
    zoneAt(name, 0);
    return (seconds) => zoneAt(name, seconds);
  } catch {
    return undefined;
  }
}

export function inLocation({ seconds, nanoseconds }: Omit<Moment, "zone">, location: Location): Time {
  return { seconds, nanoseconds, location, zone: location(seconds) };
}

/** The moment at which a place's clocks show `wallSeconds`. Where they skip or repeat it, the choice is Go's. */
export function secondsAt(wallSeconds: number, location: Location): number {
  const guess = wallSeconds - location(wallSeconds).offset;
  return wallSeconds - location(guess).offset;
}
