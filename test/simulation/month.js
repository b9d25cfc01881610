import { injected, planIn, podWith } from "../support/admission.js";
import { FAULT_KINDS, ModelStore, RETRY_AFTER } from "./model-store.js";
import { SimulatedAgent } from "./simulated-agent.js";
import { START, seededRandom, VirtualClock } from "./virtual-clock.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

// What docs/guarantees.md promises. A request may hang for a minute, and the pause after it may last another.
const NOTICES_RECOVERY_WITHIN = 150 * SECOND;
const LAST_CHANCE = 15 * SECOND;

const ROLES = ["a", "b"];
const read = (path) => `{{ secret "${path}" "id" }}`;
const FILES = {
  a: `${read("database/creds/a")} {{ secret "kv/app" "k" }}`,
  b: read("database/creds/b"),
  c: read("pki/issue/web"),
};

/** One pod's random life. `scale` shrinks every duration, to reach lifetimes of seconds at the same cost. */
export async function simulateMonth(seed, { scale = 1, sabotage } = {}) {
  const random = seededRandom(seed);
  const between = (least, most) =>
    Math.max(1, Math.round((scale * least * (most / least) ** random()) / SECOND)) * SECOND;
  const lifetime = () => {
    const ttl = between(30 * MINUTE, 3 * DAY);
    return { ttl, max: random() < 0.2 ? Infinity : ttl * (1 + 7 * random()), renewable: random() < 0.8 };
  };
  const rules = { token: lifetime(), leases: { a: lifetime(), b: lifetime() }, certificate: lifetime().ttl };
  const refresh = between(30 * MINUTE, 6 * HOUR);
  const clock = new VirtualClock(random);
  const store = new ModelStore(clock, rules);
  const templates = Object.fromEntries(Object.entries(FILES).map(([name, text]) => [`template-${name}`, text]));
  const plan = await planIn(await injected(podWith({ ...templates, refresh: `${refresh / SECOND}s` })));
  sabotage?.(plan);

  const held = new Map();
  const tenures = [];
  const onPublish = (files) => {
    for (const name of Object.keys(FILES)) {
      const [value] = files.get(name).bytes.toString().split(" ");
      if (held.has(name) && held.get(name) !== value) tenures.push({ value: held.get(name), until: clock.now() });
      held.set(name, value);
    }
  };
  const agent = new SimulatedAgent({ plan, store, clock, onPublish });
  await agent.start();
  const end = START + 30 * DAY * scale;
  const outages = scheduleTrouble({ clock, store, agent, held, between, random, end });
  await clock.runUntil(end);
  agent.kill();
  await agent.ended;

  const all = [...tenures, ...[...held.values()].map((value) => ({ value, until: end }))];
  const exposures = all
    .map((tenure) => ({ ...tenure, ...store.endOf(tenure.value) }))
    .filter(({ at, until }) => at < until);
  return {
    files: held.size,
    rotations: tenures.length,
    exposures: exposures.length,
    violations: exposures
      .filter((exposure) => !isExcused(exposure, outages, refresh))
      .map((exposure) => ({ seed, ...exposure })),
    requests: store.requestTimes.length,
    budget: requestBudget({ rules, refresh, outages, length: end - START }),
  };
}

function scheduleTrouble({ clock, store, agent, held, between, random, end }) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const outages = [];
  const outage = (from, length, afterwards = 0) => outages.push({ from, to: from + length + afterwards });
  const troubles = [
    (at) => {
      const [kind, length] = [pick(FAULT_KINDS), between(10 * SECOND, 8 * HOUR)];
      clock.at(at, () => Object.assign(store, { fault: kind }));
      clock.at(at + length, () => Object.assign(store, { fault: undefined }));
      outage(at, length, kind === "limiting" ? RETRY_AFTER : 0);
      return length;
    },
    (at) => {
      const length = between(SECOND, 5 * MINUTE);
      clock.at(at, () => agent.kill());
      clock.at(at + length, () => agent.start());
      outage(at, length);
      return length;
    },
    (at) => clock.at(at, () => store.revoke([...store.tokens.values()].at(-1))) && 0,
    (at) => clock.at(at, () => store.revoke(store.credentials.get(held.get(pick(ROLES))))) && 0,
    // Half of the edits remove the key that a template needs.
    (at) => clock.at(at, () => Object.assign(store, { kv: { [pick(["k", "renamed"])]: `${at}` } })) && 0,
  ];
  for (let at = START + between(HOUR, DAY); at < end; at += between(MINUTE, 3 * DAY))
    at += pick([troubles[0], ...troubles])(at);
  return outages;
}

function longestCalm(outages, from, to) {
  let [longest, calmSince] = [0, from];
  for (const outage of outages.filter((each) => each.to > from && each.from < to)) {
    longest = Math.max(longest, outage.from - calmSince);
    calmSince = Math.max(calmSince, outage.to);
  }
  return Math.max(longest, to - calmSince);
}

/** A file may hold a dead credential only if the store was out of reach, or if a revocation had yet to be seen. */
function isExcused({ at, until, revoked, shortest }, outages, refresh) {
  if (revoked) return longestCalm(outages, at, until) <= refresh + NOTICES_RECOVERY_WITHIN;
  const troubledAtTheEnd = outages.some(({ from, to }) => from < at && to > at - LAST_CHANCE);
  return troubledAtTheEnd && longestCalm(outages, at - shortest / 3, until) <= NOTICES_RECOVERY_WITHIN;
}

/** The most requests that the schedule explains: upkeep, plus retries that have slowed to one in 7.5 seconds. */
function requestBudget({ rules, refresh, outages, length }) {
  const jobs = 5;
  const lifetimes = [...Array(3).fill(rules.token.ttl), rules.leases.a.ttl, rules.leases.b.ttl, rules.certificate];
  const renewals = lifetimes.reduce((sum, ttl) => sum + (2 * length) / (0.4 * ttl), 0);
  const polls = (3 * length) / (0.85 * refresh);
  const pause = Math.min(60 * SECOND, Math.max(15 * SECOND, refresh)) / 2;
  const retries = outages.reduce((sum, { from, to }) => sum + jobs * (25 + (to - from) / pause), 0);
  return Math.ceil(renewals + polls + retries);
}
