import { expect, test } from "vitest";
import { attempt } from "./support/commands.js";
import { NAMESPACE, scrapeReplicas } from "./support/mimir.js";
import { annotated, container } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { WORKLOAD_KINDS, workload } from "./support/workloads.js";

const codesIn = (stderr) => [...stderr.matchAll(/^Warning: (MIMIR_\w+)/gm)].map(([, code]) => code);
const dryRun = (project, object) => project.tryApply(object, "--dry-run=server");

test.for(WORKLOAD_KINDS)("applying a %s warns of every problem, and of misplaced annotations", async (kind) => {
  const project = await newProject();
  const broken = project.template({ annotations: { secrts: "a/b", "template-out": "{{ if }}" } });
  const { code, stderr } = await dryRun(project, workload(kind, broken));
  expect(code).toBe(0);
  expect(stderr).toContain(`This ${kind}'s pods will be refused`);
  expect(stderr).toContain("Did you mean mimir.norncorp.com/secrets?");
  expect(stderr).toMatch(/template-out:1:\d+/);

  const outer = { annotations: annotated({ inject: "true" }) };
  const misplaced = await dryRun(project, workload(kind, { spec: broken.spec }, outer));
  expect([misplaced.code, codesIn(misplaced.stderr)]).toEqual([0, ["MIMIR_ANNOTATION_MISPLACED"]]);

  const sound = project.template({ annotations: { secrets: "a/b" } });
  expect(await dryRun(project, workload(kind, sound))).toMatchObject({ code: 0, stderr: "" });
});

test("a mistake that an update brings in is warned of too", async () => {
  const project = await newProject();
  const version = (annotations) => workload("Deployment", project.template({ annotations }));
  await project.tryApply(version({ inject: "false" }));
  const { stdout, stderr } = await project.tryApply(version({ secrets: "a/b", refresh: "soon" }));
  expect(stdout).toContain("configured");
  expect(codesIn(stderr)).toEqual(["MIMIR_PODS_REFUSED", "MIMIR_VALUE_INVALID"]);
});

const barePod = (annotations) => ({
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name: "bare", annotations: annotated(annotations) },
  spec: { containers: [container()] },
});

test("a pod with a misspelt inject is refused and counted, and one with a misspelt prefix is warned", async () => {
  const project = await newProject();
  const misspelt = await dryRun(project, barePod({ injekt: "true" }));
  expect([misspelt.code, misspelt.stderr]).toEqual([1, expect.stringContaining("mimir.norncorp.com/inject?")]);
  expect((await scrapeReplicas()).join("")).toContain('mimir_webhook_problems_total{code="MIMIR_ANNOTATION_UNKNOWN"}');

  const prefix = await dryRun(project, barePod({ "mimir.norncorp.io/inject": "true" }));
  expect([prefix.code, codesIn(prefix.stderr)]).toEqual([0, ["MIMIR_ANNOTATION_UNKNOWN"]]);
});

test.for([NAMESPACE, "kube-system"])("opting in within %s gives no agent, and a warning that says so", async (name) => {
  const args = ["create", `--namespace=${name}`, "--dry-run=server", "--output=json", "--filename=-"];
  const { stdout, stderr } = await attempt("kubectl", args, { input: barePod({ inject: "true", secrets: "a/b" }) });
  expect(JSON.parse(stdout).spec.initContainers).toBeUndefined();
  expect(stderr).toContain(`Warning: MIMIR_NOT_INJECTED namespace ${name}`);
});
