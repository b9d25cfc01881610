import type { V1ContainerStatus } from "@kubernetes/client-node";
import { Semaphore } from "../../base/semaphore.ts";
import { pathOf } from "../../kube/client.ts";
import { hasEnded } from "../../kube/pods.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { AGENT_CONTAINER, INIT_CONTAINER, isInjected } from "../../webhook/pod/pod.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { optInOf } from "../../webhook/vault/variants.ts";
import { checkFiles, checkInitMode, checkLog, checkProbeEvent, filesIn, probeEventIn } from "./agent-report.ts";
import { isFailed, ok, type Result, skipped, unlessRefused, unseen } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { type Advice, pastKills, presentFailures } from "./container-status.ts";
import type { Warnings } from "./events.ts";
import type { Examined } from "./grouping.ts";
import { kubectl, type LivePod } from "./live-objects.ts";
import { ageOf } from "./reported.ts";
import {
  awaitedContainer,
  ConfigMapFinder,
  failedSetUp,
  hasStartedAContainer,
  mayBeInPostStart,
  unconfiguredContainers,
  whatItWaitsFor,
  whyUnscheduled,
} from "./stuck-pod.ts";

export interface AgentLimits {
  /** How many pods may be asked, by exec or for their log. */
  maxAgents: number;
  /** How many milliseconds one may take to answer. */
  agentTimeout: number;
}

interface Settings extends AgentLimits {
  /** For how many milliseconds a new pod may be starting before it counts as stuck. */
  startTime: number;
}

const SIDE_BY_SIDE = 10;
/** After this many timeouts' worth of time no more agents are asked, so that dead nodes cannot make a run endless. */
const MOST_TIMEOUTS = 6;
const DAY = 86_400_000;

function adviceFor(pod: LivePod): Advice {
  const vault = dialectOf(pod) === "vault" ? optInOf(annotationsOf(pod))?.variant.prefix : undefined;
  return {
    code: "MIMIR_AGENT_FAILING",
    memory: `Raise ${vault ? `${vault}agent-limits-mem` : `${PREFIX}memory-limit`}. The agent's log may say by how much.`,
    image: "Check that nodes can pull the chart's image, and that agent.imagePullSecrets exist in this namespace.",
  };
}

const STARTING = skipped("The pod is still starting, so its files were not checked.", "Run this again in a moment.");

const EXEC_FORBIDDEN = unseen(
  "You may not exec into its pod, so the agent was not asked about its files.",
  "Ask for the rights to get and create pods/exec, or have an administrator run this.",
);

const injectedIn = ({ status }: LivePod): V1ContainerStatus[] =>
  (status?.initContainerStatuses ?? []).filter(isInjected);

/** Judges agents by their containers' status and their own reports, so it works without access to the store. */
export class AgentChecker {
  readonly #cluster: Cluster;
  readonly #warnings: Warnings;
  readonly #settings: Settings;
  readonly #configMaps: ConfigMapFinder;
  readonly #started = performance.now();
  #asked = 0;

  constructor(cluster: Cluster, warnings: Warnings, settings: Settings) {
    this.#cluster = cluster;
    this.#warnings = warnings;
    this.#settings = settings;
    this.#configMaps = new ConfigMapFinder(cluster);
  }

  /** Where not all can be asked, the workloads take turns, and of each the pods with a warning come first. */
  checkAll(pods: LivePod[]): Promise<Examined[]> {
    const seen = new Map<string, number>();
    const calm = (pod: LivePod): number => (probeEventIn(this.#warnings.about(pod)) ? 0 : 1);
    const ranked = pods
      .toSorted((a, b) => calm(a) - calm(b))
      .map((pod) => {
        const owner = pod.metadata.ownerReferences?.[0]?.uid ?? pod.metadata.uid;
        const turn = seen.get(owner) ?? 0;
        seen.set(owner, turn + 1);
        return { pod, turn };
      });
    const slots = new Semaphore(SIDE_BY_SIDE);
    const check = async (pod: LivePod): Promise<Examined> => [pod, await this.check(pod)];
    return Promise.all(ranked.sort((a, b) => a.turn - b.turn).map(({ pod }) => slots.run(() => check(pod))));
  }

  async check(pod: LivePod): Promise<Result[]> {
    if (hasEnded(pod)) return checkEndedPod(pod);
    const failures = injectedIn(pod).flatMap((status) => presentFailures(status, pod, adviceFor(pod)));
    if (failures.length > 0) return failures;
    const kills = injectedIn(pod).flatMap((status) => pastKills(status, pod, adviceFor(pod)));
    const results = [...kills, ...unconfiguredContainers(pod)];
    const present = await (pod.status?.phase === "Running" ? this.#checkRunning(pod) : this.#checkStarting(pod));
    return [...results, ...present.filter(({ status }) => status !== "ok" || !results.some(isFailed))];
  }

  async #checkRunning(pod: LivePod): Promise<Result[]> {
    const agent = injectedIn(pod).find(({ name }) => name === AGENT_CONTAINER);
    if (!agent) return checkInitMode(pod);
    if (agent.state?.running) return this.#ask(pod);
    return [
      skipped(`${AGENT_CONTAINER} is not running, so its files were not checked.`, "Run this again in a moment."),
    ];
  }

  async #checkStarting(pod: LivePod): Promise<Result[]> {
    const causes = hasStartedAContainer(pod) ? [] : await this.#whyNothingStarted(pod);
    if (causes.length > 0) return causes;
    const awaited = awaitedContainer(pod);
    if (awaited && !isInjected(awaited) && injectedIn(pod).every(({ state }) => !state?.waiting))
      return [...this.#checkHooks(pod, awaited), ...(await this.#checkRunning(pod))];
    const reports = awaited && isInjected(awaited) ? await this.#askAwaited(pod, awaited) : [];
    if (reports.some(isFailed)) return reports;
    // mimir-init ends by itself when its startup-timeout is over.
    if (awaited?.name === INIT_CONTAINER && awaited.state?.running) return [STARTING, ...reports];
    return [this.#isLate(pod) ? whatItWaitsFor(pod) : STARTING];
  }

  #isLate({ metadata }: LivePod): boolean {
    return ageOf(metadata.creationTimestamp) >= this.#settings.startTime;
  }

  /** The app's own start is not Mimir's to judge, but a hook may be waiting for a file or for the agent's proxy. */
  #checkHooks(pod: LivePod, awaited: V1ContainerStatus): Result[] {
    return this.#isLate(pod) && mayBeInPostStart(pod, awaited) ? [whatItWaitsFor(pod)] : [];
  }

  async #whyNothingStarted(pod: LivePod): Promise<Result[]> {
    const missing = await this.#configMaps.missingFrom(pod);
    // An Event about a ConfigMap would say the same again.
    const isNews = ({ message }: { message: string }): boolean =>
      !missing.length || !/configmap ".*" not/.test(message);
    return [...whyUnscheduled(pod), ...missing, ...failedSetUp(pod, this.#warnings.about(pod).filter(isNews))];
  }

  /** An agent whose postStart hook holds the app back counts as waiting, yet it runs, and can say what it lacks. */
  async #askAwaited(pod: LivePod, awaited: V1ContainerStatus): Promise<Result[]> {
    if (awaited.name === AGENT_CONTAINER) return mayBeInPostStart(pod, awaited) ? this.#ask(pod) : [];
    return awaited.state?.running && !this.#pastLimit() ? this.#readLog(pod, INIT_CONTAINER) : [];
  }

  /** Counts one more pod as asked, or says why it may not be. */
  #pastLimit(): Result | undefined {
    const { maxAgents, agentTimeout } = this.#settings;
    const remedy = "Narrow the run with -n or a workload's name, or raise";
    if (this.#asked++ >= maxAgents)
      return skipped(`The agent was not asked, since a run asks at most ${maxAgents}.`, `${remedy} --max-agents.`);
    if (performance.now() - this.#started < MOST_TIMEOUTS * agentTimeout) return undefined;
    return skipped("The agent was not asked, since the others took too long.", `${remedy} --agent-timeout.`);
  }

  async #ask(pod: LivePod): Promise<Result[]> {
    const event = probeEventIn(this.#warnings.about(pod));
    const fromEvent = event ? checkProbeEvent(event, pod) : [];
    const limit = this.#pastLimit();
    if (limit) return [...fromEvent, limit];
    const command = ["mimir", "agent", "status", "--json"];
    const reply = await this.#cluster.exec(pod.metadata, AGENT_CONTAINER, command, this.#settings.agentTimeout);
    const files = "output" in reply ? filesIn(reply.output) : undefined;
    if (files) return checkFiles(files, pod);
    const why = "failure" in reply ? reply.failure : "its reply is not a status";
    const remedy = `Try it yourself: ${kubectl(pod, "exec")} -c ${AGENT_CONTAINER} -- mimir agent status`;
    const unasked =
      why === "forbidden" ? EXEC_FORBIDDEN : unseen(`The agent's files were not checked, since ${why}.`, remedy);
    return [...(fromEvent.some(isFailed) ? fromEvent : [...fromEvent, ...(await this.#readLog(pod))]), unasked];
  }

  async #readLog(pod: LivePod, container = AGENT_CONTAINER): Promise<Result[]> {
    const { namespace, name } = pod.metadata;
    const path = `${pathOf("api/v1", "pods", namespace, name)}/log?container=${container}&tailLines=200&limitBytes=262144`;
    const gaps: Result[] = [];
    const log = await unlessRefused(this.#cluster.getText(path, `read the logs of pods in ${namespace}`), gaps);
    return log === undefined ? gaps : checkLog(log, pod, container);
  }
}

/** A Job keeps its failed pods, so one that failed long ago is only a warning. */
function checkEndedPod(pod: LivePod): Result[] {
  const appRan = pod.status?.containerStatuses?.some(({ state }) => state?.terminated?.startedAt);
  // Once the app has run, the sidecar's exit code tells only how the pod was stopped.
  const counts = ({ state }: V1ContainerStatus): boolean => !appRan || state?.terminated?.reason === "OOMKilled";
  const failures = injectedIn(pod).flatMap((status) => {
    const isOld = ageOf(status.state?.terminated?.finishedAt) > DAY;
    const found = counts(status) ? presentFailures(status, pod, adviceFor(pod)) : [];
    return found.map((result): Result => (isOld ? { ...result, status: "warning" } : result));
  });
  return failures.length > 0 ? failures : [ok("The pod has ended, and its status shows no failure of the agent.")];
}
