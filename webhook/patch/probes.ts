import { POD_LAYOUT } from "../../plan/pod-layout.ts";
import { EVENT_PROBE_SECONDS, REPORT_FILE } from "../../plan/probe-report.ts";
import type { Container } from "../pod/pod.ts";

type Probe = NonNullable<Container["livenessProbe"]>;

export const PROBE_FIELDS = ["livenessProbe", "readinessProbe"] as const;

const REPORT = `${POD_LAYOUT.state}/${REPORT_FILE}`;

// Gathers the lines that are due, with shell built-ins alone. There is no report before the agent's first round, or
// ever from an older image.
const GATHER = `[ -e ${REPORT} ] || exit 0
IFS=. read -r now rest </proc/uptime
due= ended= latest=0
while read -r kind from text; do
  [ "$from" -le "$now" ] 2>/dev/null || continue
  due="$due $text"
  [ "$kind" != ended ] || ended=1
  [ "$from" -le "$latest" ] || latest=$from
done <${REPORT}`;

// Beyond a burst of 25, the kubelet sends one Warning in five minutes for each pod. So after five minutes a report is
// repeated only every ten, which leaves room for a new one, and for the app's own. Each window holds at least one probe.
const WARN = `${GATHER}
age=$((now - latest))
[ -n "$due" ] && [ $((age < 300 || age % 600 < ${EVENT_PROBE_SECONDS + 10})) = 1 ] || exit 0
printf %s "Mimir only reports here, and nothing will be restarted.$due"
exit 1`;

const REQUIRE_CREDENTIALS = `${GATHER}
[ -n "$ended" ] || exit 0
printf %s "The pod is unready until its credential is replaced.$due"
exit 1`;

// Not /bin/sh, which a `killall sh` that is meant for the app would end. The timeout is long, so that a busy node
// causes no Event.
const shellProbe = (script: string): Probe => ({
  exec: { command: ["/bin/busybox", "sh", "-c", script] },
  timeoutSeconds: 60,
});

/** The kubelet makes a Warning Event of each failure's output. The threshold, the largest there is, is never reached. */
export const EVENT_PROBE: Probe = {
  ...shellProbe(WARN),
  periodSeconds: EVENT_PROBE_SECONDS,
  failureThreshold: 2 ** 31 - 1,
};

/** It has no initial delay, so the kubelet runs it at once for a container that has started and is not yet ready. */
export const READINESS_PROBE: Probe = { ...shellProbe(REQUIRE_CREDENTIALS), periodSeconds: 10, failureThreshold: 2 };

export function isOurProbe(probe: Probe | undefined): boolean {
  const script = probe?.exec?.command?.[3];
  return typeof script === "string" && script.startsWith(`[ -e ${REPORT} ]`);
}
