// A Go time layout is an example: it shows how the reference time, Mon Jan 2 15:04:05 MST 2006, would be written.

const ELEMENT =
  /January|Jan(?![a-z])|Monday|Mon(?![a-z])|MST|0[1-6]|002|15|2006|_2(?!006)|__2|[1-5]|PM|pm|[Z-]07(?:0000|:00:00|:?00)?|[.,](?:0+|9+)(?!\d)/g;
const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const DAY = 86_400_000;

function elementsOf(time: Date): Record<string, string | number> {
  const [year, month, day, hour] = [time.getUTCFullYear(), time.getUTCMonth(), time.getUTCDate(), time.getUTCHours()];
  const [monthName, dayName] = [MONTHS[month] as string, DAYS[time.getUTCDay()] as string];
  const dayOfYear = String(Math.floor((time.getTime() - Date.UTC(year, 0)) / DAY) + 1);
  const numbers = {
    1: month + 1,
    2: day,
    3: hour % 12 || 12,
    4: time.getUTCMinutes(),
    5: time.getUTCSeconds(),
    6: year % 100,
  };
  const two = (number: number) => String(number).padStart(2, "0");
  return {
    ...numbers,
    ...Object.fromEntries(Object.entries(numbers).map(([element, number]) => [`0${element}`, two(number)])),
    January: monthName,
    Jan: monthName.slice(0, 3),
    Monday: dayName,
    Mon: dayName.slice(0, 3),
    MST: "UTC",
    2006: year,
    15: two(hour),
    _2: String(day).padStart(2),
    __2: dayOfYear.padStart(3),
    "002": dayOfYear.padStart(3, "0"),
    PM: hour < 12 ? "AM" : "PM",
    pm: hour < 12 ? "am" : "pm",
  };
}

function fraction(element: string, milliseconds: number): string {
  const digits = String(milliseconds)
    .padStart(3, "0")
    .padEnd(9, "0")
    .slice(0, element.length - 1);
  const shown = element[1] === "9" ? digits.replace(/0+$/, "") : digits;
  return shown ? element.charAt(0) + shown : "";
}

/** Always in UTC, as Vault Agent's `timestamp` is. */
export function formatTime(milliseconds: number, layout: string): string {
  const time = new Date(milliseconds);
  const elements = elementsOf(time);
  return layout.replace(ELEMENT, (element) => {
    if (element[0] === "Z") return "Z";
    if (element[0] === "-") return element.replace("-07", "+00");
    return String(elements[element] ?? fraction(element, time.getUTCMilliseconds()));
  });
}
