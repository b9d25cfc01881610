import { describe, expect, test } from "vitest";
import { admit } from "../../webhook/admit.ts";
import { container, injected, POLICY, planIn, podWith, prefixed, refusalOf, warningsOf } from "../support/admission.js";

const PASSWORD = { name: "DB_PASSWORD", value: "mimir:database/creds/webapp#password" };
const OLD = { kubernetesMinor: 34 };
const withApp = (app, settings = {}, spec = {}) =>
  podWith(settings, { containers: [{ name: "app", ...app }], ...spec });
const LAUNCHER = ["/.mimir/bin/sh", "/.mimir/launcher/launch.sh"];

describe("mimir:PATH#KEY", () => {
  test("becomes a fileKeyRef, with no command and no `secrets` needed", async () => {
    const original = withApp({ env: [{ name: "A", value: "plain" }, PASSWORD] });
    const pod = await injected(original);
    const path = "variables/database%2Fcreds%2Fwebapp%23password.env";
    expect(container(pod, "app").env).toEqual([
      { name: "A", value: "plain" },
      { name: "DB_PASSWORD", valueFrom: { fileKeyRef: { volumeName: "mimir-support", path, key: "VALUE" } } },
    ]);
    expect(container(pod, "app").command).toBeUndefined();
    expect(await warningsOf(original)).toBe("");
  });

  test.each([
    ["on an older cluster", OLD],
    ["where the administrator has turned fileKeyRef off", { fileKeyRef: false }],
  ])("wraps the command %s, and leaves the arguments", async (_, policy) => {
    const pod = await injected(withApp({ command: ["app", "$(X)"], args: ["-v"], env: [PASSWORD] }), policy);
    expect(container(pod, "app")).toMatchObject({
      command: [...LAUNCHER, "app", "$(X)"],
      args: ["-v"],
      env: [PASSWORD],
    });
  });

  test.each([[{}], [OLD]])("survives a second call unchanged (%j)", async (policy) => {
    const long = { name: "KEY", value: `mimir:pki/issue/web?alt_names=${"a.example.test,".repeat(30)}#private_key` };
    const pod = await injected(withApp({ command: ["app"], env: [PASSWORD, long] }), policy);
    expect((await admit(pod, { ...POLICY, ...policy })).patch).toEqual([]);
  });

  test("moves to the launcher when a later webhook asks for all variables", async () => {
    const pod = await injected(withApp({ command: ["app"], env: [PASSWORD] }));
    Object.assign(pod.metadata.annotations, prefixed({ env: "true" }));
    expect(container(await injected(pod), "app")).toMatchObject({ command: [...LAUNCHER, "app"], env: [PASSWORD] });
  });

  test("works in a later init container, and is refused in an earlier one", async () => {
    const initContainers = [{ name: "migrate", env: [PASSWORD] }];
    expect(container(await injected(podWith({}, { initContainers })), "migrate").env[0].valueFrom).toBeDefined();
    expect(await refusalOf(podWith({ after: "migrate" }, { initContainers }))).toMatch(
      /migrate: env DB_PASSWORD: .*runs before/,
    );
  });

  test.each(["mimir:9009", "mimir:8080/api/v1/push", "mimir://host/x", "mimir:latest", "see mimir:a/b#c"])(
    "is not seen in %s",
    async (value) => {
      expect(container(await injected(withApp({ env: [{ name: "A", value }] })), "app").env).toEqual([
        { name: "A", value },
      ]);
    },
  );

  test.each([
    [{ env: [{ name: "A", value: "mimir:secret/app" }] }, {}, /env A: It names no key. Write it as mimir:PATH#KEY/],
    [{ env: [{ name: "A", value: "mimir:../x#k" }] }, {}, /env A: .*climbs out/],
    [{ env: [{ name: "A", value: "mimir:secret/$(TEAM)#k" }] }, {}, /not expanded/],
    [{ env: [PASSWORD] }, OLD, /MIMIR_COMMAND_NEEDED container app: .*Set command .*1\.35/],
    [
      { command: ["app"], args: ["--password=$(DB_PASSWORD)"], env: [PASSWORD] },
      OLD,
      /expands \$\(DB_PASSWORD\) before the launcher/,
    ],
    [{ command: ["app"], env: [{ ...PASSWORD, name: "a;b" }] }, OLD, /cannot set a variable of this name/],
  ])("in %j is refused with the remedy", async (app, policy, message) => {
    expect(await refusalOf(withApp(app), policy)).toMatch(message);
  });
});

describe("the launcher beside fileKeyRef", () => {
  const APP = { command: ["app"], env: [PASSWORD] };
  const EXEC = { exec: { command: ["check"] } };
  const verdictOn = (pod) => admit(pod, POLICY);

  test.each([[{}], [{ "on-change": "restart" }]])(
    "wraps a command, and `kubectl exec` keeps the variable (%j)",
    async (settings) => {
      const original = withApp({ ...APP, readinessProbe: { httpGet: { port: 80 } } }, settings);
      const pod = await injected(original);
      expect(container(pod, "app")).toMatchObject({
        command: [...LAUNCHER, "app"],
        env: [{ name: "DB_PASSWORD", valueFrom: { fileKeyRef: { optional: true } } }],
      });
      for (const each of [original, pod]) expect(await verdictOn(each)).toMatchObject({ warnings: [], notes: [] });
      expect((await verdictOn(pod)).patch).toEqual([]);
    },
  );

  test.each([
    ["states no command", { command: undefined }],
    ["$(NAME)", { args: ["$(DB_PASSWORD)"] }],
    ["$(NAME)", { env: [PASSWORD, { name: "URL", value: "db://$(DB_PASSWORD)" }] }],
    ["$(NAME)", { volumeMounts: [{ name: "v", mountPath: "/v", subPathExpr: "$(DB_PASSWORD)" }] }],
    ["exec probes and hooks", { startupProbe: EXEC }],
    ["exec probes and hooks", { lifecycle: { preStop: EXEC } }],
    ["envFrom", { envFrom: [{ secretRef: { name: "s" } }] }],
    ["unusual or repeated name", { env: [{ ...PASSWORD, name: "db.password" }] }],
    ["unusual or repeated name", { env: [PASSWORD, { name: "DB_PASSWORD", value: "override" }] }],
    ["unusual or repeated name", { env: [PASSWORD, { name: "PWD", valueFrom: { secretKeyRef: { name: "s" } } }] }],
    ["unusual or repeated name", { env: [PASSWORD, { name: "IFS", value: "," }] }],
    ["has = in it", { command: ["/opt/v=1/app"] }],
    ["security profile", { securityContext: { appArmorProfile: { type: "Localhost", localhostProfile: "p" } } }],
    ["runtime class", {}, {}, { runtimeClassName: "kata" }],
    ["volume-size", {}, { "volume-size": "1Mi" }],
    ["launcher annotation", {}, { launcher: "false" }],
  ])("is left out, with a note and no warning, for: %s", async (reason, app, settings, spec) => {
    const original = withApp({ ...APP, ...app }, settings, spec);
    const { command, env } = container(await injected(original), "app");
    expect([command, env[0].valueFrom.fileKeyRef.optional]).toEqual([original.spec.containers[0].command, undefined]);
    expect(await verdictOn(original)).toMatchObject({
      warnings: [],
      notes: [{ code: "MIMIR_VARIABLE_LIMITED", reason: expect.stringContaining(reason) }],
    });
  });

  test("does not let a value go missing for another container that has no launcher", async () => {
    const containers = [
      { name: "app", ...APP },
      { name: "other", env: [PASSWORD] },
    ];
    for (const order of [containers, containers.toReversed()]) {
      const { fileKeyRefs } = await planIn(await injected(podWith({}, { containers: order })));
      expect(fileKeyRefs).toEqual([{ path: "database/creds/webapp", key: "password" }]);
    }
  });

  test("keeps its script when a later webhook wraps the command again and adds a hook", async () => {
    const pod = await injected(withApp(APP));
    Object.assign(container(pod, "app"), {
      command: ["wrap"],
      args: [...LAUNCHER, "app"],
      lifecycle: { preStop: EXEC },
    });
    const again = await injected(pod);
    const { launchers, fileKeyRefs } = await planIn(again);
    expect([container(again, "app").command, launchers.length, fileKeyRefs[0].optional]).toEqual([
      ["wrap"],
      1,
      undefined,
    ]);
  });
});

test("the launcher's check for $(NAME) does not read every variable again for each secret", async () => {
  let reads = 0;
  const counted = Object.defineProperty({ name: "PLAIN" }, "value", { enumerable: true, get: () => `${++reads}` });
  const secrets = Array.from({ length: 200 }, (_, index) => ({ ...PASSWORD, name: `V${index}` }));
  await injected(withApp({ command: ["app"], env: [counted, ...secrets] }), OLD);
  expect(reads).toBeLessThan(20);
});

describe('env: "true"', () => {
  const settings = { secrets: "a/b", env: "true" };

  test("wraps every chosen container, each with a folder of its own, and leaves a mesh's proxy", async () => {
    const containers = [{ name: "app", command: ["a"] }, { name: "worker", command: ["w"] }, { name: "istio-proxy" }];
    const pod = await injected(podWith(settings, { containers }));
    expect((await planIn(pod)).launchers.map((launcher) => launcher.container)).toEqual(["app", "worker"]);
    const parts = container(pod, "worker").volumeMounts.filter(({ name }) => name === "mimir-support");
    expect(parts.map(({ subPath, readOnly }) => [subPath, readOnly])).toEqual([
      ["bin", true],
      ["launchers/worker", true],
    ]);
  });

  test("is refused where a Secret's value could end up in an argument list", async () => {
    const env = [{ name: "db.password", valueFrom: { secretKeyRef: { name: "db", key: "password" } } }];
    expect(await refusalOf(withApp({ command: ["app"], env }, settings))).toMatch(/env db.password: .*as an argument/);
  });

  test("is refused for a container with no command", async () => {
    expect(await refusalOf(podWith(settings))).toMatch(/container app: It has no command.*never asks a registry/);
  });
});

describe("mount-NAME", () => {
  test("mounts the one file, and hides none of the app's own", async () => {
    const pod = await injected(podWith({ "template-app.conf": "x", "mount-app.conf": "/etc/app/app.conf" }));
    expect(container(pod, "app").volumeMounts).toContainEqual({
      name: "mimir-support",
      mountPath: "/etc/app/app.conf",
      subPath: "mounts/app.conf",
      readOnly: true,
    });
  });

  test.each([
    [{ "mount-a": "/mnt/secrets/a" }, /overlaps \/mnt\/secrets/],
    [{ "mount-a": "/etc/x", "template-b": "x", "mount-b": "/etc/x" }, /overlaps \/etc\/x/],
    [{ "mount-a": "etc/x" }, /not a plain absolute path/],
    [{ "mount-c": "/etc/x" }, /There is no template-c/],
  ])("%j is refused", async (settings, message) => {
    expect(await refusalOf(podWith({ "template-a": "x", ...settings }))).toMatch(message);
  });
});
