// What the agent tells its own probes, through a file in the state folder. Each line is `KIND FROM TEXT`: the text is
// true from the second FROM of /proc/uptime. A pod keeps its probes for life while its agent's image can change, so
// this form is fixed. A new kind may be added: the liveness probe reports it, and readiness goes by `ended` alone.
export const REPORT_FILE = "report";

export type ReportKind = "ended" | "failing" | "overdue";

// A fault is noticed within the default refresh of 60 seconds. With these two, its Event follows within three minutes.

/** How long a file must fail without a break. The retries after an outage of 15 seconds fall within it. */
export const FAILURE_GRACE_SECONDS = 40;

export const EVENT_PROBE_SECONDS = 75;
