import { injected, planIn, podWith } from "../support/admission.js";
import { FAULT_KINDS, ModelStore, REFUSAL_KINDS, RETRY_AFTER } from "./model-store.js";
import { SimulatedAgent } from "./simulated-agent.js";
import { START, seededRandom, VirtualClock } from "./virtual-clock.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

// What docs/guarantees.md promises. A request may hang for a minute, and the pause after it may last another.
const NOTICES_RECOVERY_WITHIN = 150 * SECOND;
const LAST_CHANCE = 15 * SECOND;
// A token that is refused this soon after its login is taken for a lagging standby's outage: see docs/vault.md.
const STANDBY_LAG = 5 * SECOND;

// A credential falls due with half of its lifetime left at most, and jitter brings that forward a little.
const MOST_SHARE_LEFT = 0.6;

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
      if (held.has(name) && held.get(name) !== value) {
        const old = held.get(name);
        tenures.push({ value: old, until: clock.now(), shareLeft: store.shareLeft(old) });
      }
      held.set(name, value);
    }
  };
  const agent = new SimulatedAgent({ plan, store, clock, onPublish });
  await agent.start();
  const end = START + 30 * DAY * scale;
  const { outages, refusals, jumps } = scheduleTrouble({ clock, store, agent, held, between, random, end });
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
      .filter((exposure) => !isExcused(exposure, outages, refusals, refresh))
      .map((exposure) => ({ seed, ...exposure })),
    // A clock that jumps forward makes whatever was issued before it look older.
    needlessReplacements: tenures.filter(
      ({ value, until, shareLeft }) =>
        shareLeft > MOST_SHARE_LEFT && !jumps.some((at) => at >= store.originOf(value) - MINUTE && at <= until),
    ),
    requests: store.requestTimes.length,
    budget: requestBudget({ rules, refresh, outages: [...outages, ...refusals], length: end - START }),
  };
}

function scheduleTrouble({ clock, store, agent, held, between, random, end }) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const [outages, refusals, jumps] = [[], [], []];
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
    (at) =>
      clock.at(at, () => {
        const token = [...store.tokens.values()].at(-1);
        store.revoke(token);
        if (at - token.issuedAt < STANDBY_LAG) outage(at, 2 * STANDBY_LAG);
      }) && 0,
    (at) => clock.at(at, () => store.revoke(store.credentials.get(held.get(pick(ROLES))))) && 0,
    (at) => clock.at(at, () => store.revoke(store.credentials.get(held.get(pick(ROLES))), { stuck: true })) && 0,
    // A failover. It is an outage only until the name leads to the new primary, though the old one goes on answering.
    (at) => {
      const length = between(SECOND, 10 * MINUTE);
      clock.at(at, () => store.primary++);
      clock.at(at + length, () => store.named++);
      outage(at, length);
      return length;
    },
    // Refused renewals alone excuse nothing, since new credentials can be had.
    (at) => {
      const [refusing, length] = [pick(REFUSAL_KINDS), between(SECOND, 3 * DAY)];
      clock.at(at, () => Object.assign(store, { refusing }));
      clock.at(at + length, () => Object.assign(store, { refusing: undefined }));
      refusals.push({ from: at, to: at + length, refusing });
      return length;
    },
    // The wall clock steps, also while no agent runs. That excuses nothing either.
    (at) => {
      const [step, length] = [pick([-1, -1, 1]) * between(30 * SECOND, 3 * DAY), pick([0, SECOND])];
      if (length > 0) clock.at(at, () => agent.kill());
      clock.at(at + length / 2, () => Object.assign(agent, { wallClockError: agent.wallClockError + step }));
      if (length > 0) clock.at(at + length, () => agent.start());
      if (length > 0) outage(at, length);
      if (step > 0) jumps.push(at);
      return length;
    },
    // Half of the edits remove the key that a template needs.
    (at) => clock.at(at, () => Object.assign(store, { kv: { [pick(["k", "renamed"])]: `${at}` } })) && 0,
  ];
  for (let at = START + between(HOUR, DAY); at < end; at += between(MINUTE, DAY))
    at += pick([troubles[0], ...troubles])(at);
  return { outages, refusals, jumps };
}

function longestCalm(outages, from, to) {
  let [longest, calmSince] = [0, from];
  for (const outage of outages.filter((each) => each.to > from && each.from < to).sort((a, b) => a.from - b.from)) {
    longest = Math.max(longest, outage.from - calmSince);
    calmSince = Math.max(calmSince, outage.to);
  }
  return Math.max(longest, to - calmSince);
}

/** A file may hold a dead credential only if the store was out of reach, or if a revocation had yet to be seen. */
function isExcused({ at, until, revoked, shortest }, outages, refusals, refresh) {
  if (revoked) return longestCalm(outages, at, until) <= refresh + NOTICES_RECOVERY_WITHIN;
  const troubledAtTheEnd = outages.some(({ from, to }) => from < at && to > at - LAST_CHANCE);
  // While an engine fails renewals the agent holds on to its credential, so that is no time in which to get ahead.
  const troubles = [...outages, ...refusals.filter(({ refusing }) => refusing !== "policy")];
  return troubledAtTheEnd && longestCalm(troubles, at - shortest / 3, until) <= NOTICES_RECOVERY_WITHIN;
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
