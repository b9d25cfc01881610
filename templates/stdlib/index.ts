// What Sprig takes from Go's own packages and from Masterminds' semver, on plain data. It is a bundle of its own, so it
// may import nothing whose identity matters, such as a class of values. A parser gives undefined for bad input.
export { formatDuration, parseDuration, roundDuration } from "./duration.ts";
export { parseTime } from "./parse-time.ts";
export { compareVersions, parseVersion, satisfies } from "./semver.ts";
export { joinUrl, parseUrl } from "./url.ts";
export { inLocation, locationNamed, secondsAt } from "./zones.ts";
