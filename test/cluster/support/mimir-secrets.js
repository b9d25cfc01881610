import { until } from "./commands.js";
import { sql } from "./servers.js";

/** The PostgreSQL accounts of a project's database role. */
export const accountsOf = ({ name }) =>
  sql(`select rolname from pg_roles where shobj_description(oid, 'pg_authid') = '${name}'`);

export function mimirSecretHandle(project, name) {
  const handle = {
    get: () => project.get("mimirsecret", name),
    /** With the project's role. */
    apply: (spec) =>
      project.apply({
        apiVersion: "mimir.norncorp.com/v1alpha1",
        kind: "MimirSecret",
        metadata: { name },
        spec: { role: project.name, ...spec },
      }),
    /** Waits for the Ready condition of the current spec to have this reason, and gives its message. */
    reaches: (reason = "Synced") =>
      until(
        `MimirSecret ${name} to be ${reason}`,
        async () => {
          const { metadata, status } = await handle.get();
          const [ready] = status?.conditions ?? [];
          return status?.observedGeneration === metadata.generation && ready.reason === reason && ready.message;
        },
        90,
      ),
    /** The Secret's data as text; undefined if there is no Secret. */
    async data(secret = name) {
      const text = await project.kubectl("get", "secret", secret, "--ignore-not-found", "--output=json");
      if (!text) return undefined;
      return Object.fromEntries(Object.entries(JSON.parse(text).data).map(([key, value]) => [key, atob(value)]));
    },
    delete: (...flags) => project.kubectl("delete", "mimirsecret", name, ...flags),
  };
  return handle;
}

/** Creates one, and waits until it is Ready. */
export async function syncedSecret(project, name, spec) {
  const handle = mimirSecretHandle(project, name);
  await handle.apply(spec);
  await handle.reaches();
  return handle;
}
