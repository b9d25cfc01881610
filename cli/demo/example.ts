import { PREFIX } from "../../webhook/annotations/schema.ts";
import type { Pod } from "../../webhook/pod/pod.ts";

export const DATABASE = "database/creds/webapp";
export const STRIPE = "api/keys/stripe";

/** These values are invented, so the demo may print them. */
export const SECRETS = {
  [DATABASE]: { host: "db.example.test", port: 5432, username: "webapp", password: "it's $(not run)" },
  [STRIPE]: { publishable_key: "pk_demo", secret_key: "sk_demo" },
};

export const ROTATED = { ...SECRETS[DATABASE], password: "rotated-password" };

export const TEMPLATES = {
  "database.conf.tmpl": ["host", "port", "username", "password"]
    .map((key) => `${key}={{ secret "${DATABASE}" "${key}" }}\n`)
    .join(""),
};

const LEGACY_APP = `. "$1/secrets.env"
echo "user $DATABASE_CREDS_WEBAPP_USERNAME, password $DATABASE_CREDS_WEBAPP_PASSWORD, Stripe key $API_KEYS_STRIPE_SECRET_KEY"`;

export const POD: Pod & { apiVersion: string; kind: string } = {
  apiVersion: "v1",
  kind: "Pod",
  metadata: {
    name: "webapp",
    namespace: "default",
    annotations: {
      [`${PREFIX}inject`]: "true",
      [`${PREFIX}role`]: "webapp",
      [`${PREFIX}secrets`]: `${DATABASE},${STRIPE}`,
      [`${PREFIX}templates`]: "webapp-templates",
      // The default of a minute would keep the demo waiting for the rotation.
      [`${PREFIX}refresh`]: "1s",
    },
  },
  spec: {
    serviceAccountName: "webapp",
    containers: [{ name: "app", image: "busybox", command: ["sh", "-c", LEGACY_APP, "app", "/mnt/secrets"] }],
  },
};
