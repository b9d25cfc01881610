import { randomBytes } from "node:crypto";
import { onTestFinished } from "vitest";
import { apply, attempt, get, kubectl, run, until } from "./commands.js";
import { describeMimir } from "./mimir.js";
import { annotated, container, describeNamespace, podHandle } from "./pods.js";
import { createRole, putSecret } from "./store.js";

/**
 * A namespace for the running test, and a store role of the same name that may use `secret/NAME/...`,
 * `database/creds/NAME` and `paths`. It is described if the test fails, and then removed.
 */
export async function newProject({ labels, paths = [], role } = {}) {
  const name = `test-${randomBytes(4).toString("hex")}`;
  const inNamespace = `--namespace=${name}`;
  await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail") console.error(await describeNamespace(name), await describeMimir());
    await kubectl("delete", "namespace", name, "--wait=false", "--ignore-not-found");
  });
  const allowed = [`secret/data/${name}/*`, `database/creds/${name}`, ...paths];
  await createRole(name, { namespace: name, paths: allowed, ...role });
  await until("the default service account", () => get("serviceaccount", "default", inNamespace).catch(() => false));

  let count = 0;
  const project = {
    name,
    kubectl: (...args) => kubectl(inNamespace, ...args),
    get: (...args) => get(inNamespace, ...args),
    apply: (object) => apply(object, inNamespace),
    /** Gives `{ code, stdout, stderr }`, for a test of refusals and warnings. */
    tryApply: (object, ...args) =>
      attempt("kubectl", ["apply", inNamespace, "--filename=-", ...args], { input: object }),
    /** Writes a KV secret that the project's role can read, and gives its path. */
    async secret(leaf, data) {
      await putSecret(`secret/${name}/${leaf}`, data);
      return `secret/${name}/${leaf}`;
    },
    /** A pod template that opts in with the project's role. `app` and `spec` are laid over a container and the spec. */
    template: ({ annotations, labels, app, spec } = {}) => ({
      metadata: { labels, annotations: annotated({ inject: "true", role: name, ...annotations }) },
      spec: { containers: [container(app)], ...spec },
    }),
    /** The same as a pod's manifest. */
    manifest(options) {
      const { metadata, spec } = project.template(options);
      return { apiVersion: "v1", kind: "Pod", metadata: { ...metadata, name: `pod-${++count}` }, spec };
    },
    async createPod(options) {
      const input = project.manifest(options);
      await run("kubectl", ["create", inNamespace, "--filename=-"], { input });
      return podHandle(name, input.metadata.name);
    },
    startPod: async (options) => (await project.createPod(options)).started(),
    /** The first pod with these labels, such as `app=web`, once a controller has made one. */
    async podOf(selector) {
      const first = async () => (await project.get("pods", `--selector=${selector}`)).items[0];
      return podHandle(name, (await until(`a pod with ${selector}`, first)).metadata.name);
    },
  };
  return project;
}
