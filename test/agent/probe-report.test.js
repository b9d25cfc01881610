// The report and the real probe scripts, with the machine's uptime and the files' health given by the test.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ProbeReport } from "../../agent/probe-report.ts";
import { readStatus, statusWriter } from "../../agent/status.ts";
import { MimirError } from "../../base/errors.ts";
import { EVENT_PROBE, READINESS_PROBE } from "../../webhook/patch/probes.ts";
import { runProbe } from "../support/probes.js";
import { scratch } from "../support/scratch.js";

const fault = (place, more) =>
  new MimirError({ code: "MIMIR_DENIED", place, reason: "It is denied.", remedy: "Allow it.", ...more });

/** Times are seconds of uptime. */
function agent() {
  const folder = scratch();
  let now = 0;
  const report = new ProbeReport(folder, () => now * 1000);
  return {
    folder,
    reportAt(time, { errors = {}, ends = {}, dueIn = Infinity, wallTime = 1.8e12 + time * 1000 } = {}) {
      now = time;
      const files = Object.entries(ends).map(([file, end]) => ({ file, expiresAt: wallTime + (end - time) * 1000 }));
      report.update(files, { errors: new Map(Object.entries(errors)), wallTime, dueIn: dueIn * 1000 });
    },
    event: (time) => runProbe(EVENT_PROBE, folder, time),
    unready: (time) => runProbe(READINESS_PROBE, folder, time),
  };
}

test("an agent that writes no report, as an older one, causes no Event and stays ready", () => {
  const { event, unready } = agent();
  expect([event(1000), unready(1000)]).toEqual(["", ""]);
});

test("a file that keeps failing is reported in the same words each time, and leaves readiness alone", () => {
  const { reportAt, event, unready } = agent();
  const errors = { a: fault("x/y"), b: fault("x/y") };
  reportAt(1000, { errors });
  reportAt(1030, { errors });
  const text =
    "Mimir only reports here, and nothing will be restarted. MIMIR_DENIED x/y: It is denied. Allow it. It affects a and b.";
  expect([event(1039), event(1040), unready(1040)]).toEqual(["", text, ""]);
  reportAt(1100, { errors });
  expect(event(1115)).toBe(text);
  reportAt(1120);
  expect(event(1190)).toBe("");
});

test("blips do not add up to an Event, but a failure whose cause keeps changing does", () => {
  const { reportAt, event } = agent();
  reportAt(1000, { errors: { a: fault("x") } });
  reportAt(1030);
  reportAt(1035, { errors: { a: fault("x") } });
  expect(event(1070)).toBe("");
  reportAt(1070, { errors: { a: fault("y") } });
  expect(event(1075)).toContain("MIMIR_DENIED y");
});

test("a default refresh, the grace and the probe's period together stay under three minutes", () => {
  const { reportAt, event } = agent();
  reportAt(1060, { errors: { a: fault("x") } });
  expect(event(1000 + 179 - EVENT_PROBE.periodSeconds)).toContain("MIMIR_DENIED");
});

test("a hung agent's missed refresh and its credential's end are both reported, whatever the wall clock said", () => {
  const { reportAt, event, unready } = agent();
  reportAt(1000, { ends: { early: 1200, late: 5000 }, dueIn: 60, wallTime: 5e9 });
  expect(event(1089)).toBe("");
  expect(event(1090)).toMatch(/restarted\. MIMIR_AGENT_OVERDUE mimir-agent: .* if this lasts\.$/);
  expect(unready(1199)).toBe("");
  expect(event(1200)).toMatch(/MIMIR_CREDENTIAL_EXPIRED early: .*expired.*MIMIR_AGENT_OVERDUE/);
  expect(unready(1200)).toMatch(/^The pod is unready until .*MIMIR_CREDENTIAL_EXPIRED early: /);
});

test("`agent status` does not repeat a hung agent's last word that all is well", () => {
  const { reportAt, folder } = agent();
  statusWriter(folder)([{ file: "a", lastSuccess: 1 }]);
  reportAt(1e9, { dueIn: 60 });
  expect(readStatus(folder)).toEqual([{ file: "a", lastSuccess: 1 }]);
  reportAt(0, { dueIn: 0 });
  expect(readStatus(folder)).toMatchObject([{ file: "a", error: { code: "MIMIR_AGENT_OVERDUE" } }]);
});

test("a credential that has ended is reported with its cause at once, until it is replaced", () => {
  const { reportAt, event, unready } = agent();
  reportAt(1000, { ends: { a: 1005 }, errors: { a: fault("x") } });
  expect(event(1005)).toMatch(/MIMIR_CREDENTIAL_EXPIRED a: .*MIMIR_DENIED x/);
  reportAt(1010, { ends: { a: 2000 } });
  expect([event(1010), unready(1010)]).toEqual(["", ""]);
});

test("a lasting failure is repeated less often than the kubelet's spam filter refills, and a new one is not held up", () => {
  const { reportAt, event, unready } = agent();
  const errors = { a: fault("x") };
  reportAt(1000, { errors, ends: { a: 9000 } });
  const hour = Array.from({ length: 3600 / EVENT_PROBE.periodSeconds }, (_, n) => 2007 + n * EVENT_PROBE.periodSeconds);
  const repeats = hour.filter((time) => event(time) !== "").length;
  expect(repeats).toBeGreaterThanOrEqual(6);
  expect(repeats).toBeLessThan(12);
  expect(event(8000)).toBe("");
  reportAt(8000, { errors: { a: fault("y") }, ends: { a: 9000 } });
  expect([event(8000), event(9000), unready(9400)]).toEqual([
    expect.stringContaining("MIMIR_DENIED y"),
    expect.stringContaining("MIMIR_CREDENTIAL_EXPIRED"),
    expect.stringContaining("MIMIR_CREDENTIAL_EXPIRED"),
  ]);
});

test("users' text stays text, and a template's source is left out", () => {
  const { reportAt, event, unready, folder } = agent();
  const text = `$(touch ${folder}/a) \`touch ${folder}/b\` * %s \\c ' " é✓`;
  const errors = { "f\nended 1 forged": fault(`${text}\u001b\u202e`, { excerpt: "source line" }) };
  reportAt(1000, { errors });
  expect(event(1040)).toContain(`${text}\\u001b\\u202e: It is denied. Allow it. It affects f\\nended 1 forged.`);
  expect([unready(1040), readdirSync(folder)]).toEqual(["", ["report"]]);
});

test("a thousand long failures fit one page, each with its code and remedy", () => {
  const { reportAt, event, folder } = agent();
  const names = Array.from({ length: 1000 }, (_, n) => `f${n}`);
  const errors = Object.fromEntries(names.map((name) => [name, fault(name, { reason: "é".repeat(5000) })]));
  const ends = { ["x".repeat(5000)]: 1 };
  reportAt(1000, { errors, ends, dueIn: 60 });
  reportAt(1050, { errors: { ...errors, late: errors.f0, later: fault("é".repeat(5000)) }, ends, dueIn: 60 });
  expect(statSync(join(folder, "report")).size).toBeLessThanOrEqual(4096);
  expect(event(1050).match(/MIMIR_DENIED f\d+: .*? Allow it\./g)).toHaveLength(2);
});
