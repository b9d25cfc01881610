// Between them, these pods set every field of the plan and of the agent's state.
import { STORE_ADDRESS } from "../support/store-stand-in.js";

const under = (prefix, settings) =>
  Object.fromEntries(Object.entries(settings).map(([name, value]) => [prefix + name, value]));
const mimir = (settings) => under("mimir.norncorp.com/", { inject: "true", ...settings });
const vault = (settings) => under("vault.hashicorp.com/", { "agent-inject": "true", role: "shop", ...settings });

const app = (more) => ({ name: "app", image: "app:1", ...more });
const LIVE = { livenessProbe: { tcpSocket: { port: 8080 } } };

function pod(annotations, { spec, flags = [], volumes } = {}) {
  const metadata = { name: "web", namespace: "shop", annotations };
  return {
    flags: ["--store-address", STORE_ADDRESS, "--agent-image", "mimir:1", "--kubernetes-version", "1.37", ...flags],
    manifest: { apiVersion: "v1", kind: "Pod", metadata, spec: { containers: [app()], ...spec } },
    volumes,
  };
}

/** An action that leaves its name in the file that TOLD names, and fails if there is no such variable. */
const tell = (name) => `echo ${name} >>"$TOLD"`;

// A file that is rendered again gets another of these.
const NONCE = "nonce={{ randAlphaNum 16 }}";

export const EDITED_TEMPLATE = "mimir-templates/edited.conf.tmpl";

/** Their agents run for a while, and what they leave is recorded. */
export const RUNNING_PODS = {
  mimir: pod(
    mimir({
      role: "shop",
      "store-namespace": "root",
      secrets: "DB=database/creds/app, =api/keys, secret/app, pki/issue/web?common_name=web.example.test",
      templates: "files",
      "template-database": `{{ secret "database/creds/app" "username" }} ${NONCE}`,
      "template-static": `{{ secret "database/static-creds/reports" "password" }} ${NONCE}`,
      "template-pinned": `{{ secret "secret/app?version=1" "colour" }} ${NONCE}`,
      "template-optional": `{{ secretOr "secret/absent" "key" "fallback" }} ${NONCE}`,
      "template-sealed": `{{ (secret "transit/encrypt/app" "plaintext=aGk=").Data.ciphertext }} ${NONCE}`,
      "template-list": `{{ range secrets "secret/team" }}{{ . }} {{ end }}${NONCE}`,
      "template-pointer": `{{ secret (printf "api/%s" (secret "api/keys" "next")) "key" }} ${NONCE}`,
      "template-writer": `{{ secret "api/keys" "stripe" | writeToFile "/mnt/secrets/written" "" "" "0440" }}${NONCE}`,
      "template-reader": '{{ file "/mnt/secrets/pinned" }}',
      "template-owed": `{{ secret "secret/team/owed" "value" }} ${NONCE}`,
      "file-database": "conf/database.conf",
      "perms-database": "0440",
      "mount-database": "/etc/app/database.conf",
      "refresh-pinned": "never",
      "on-change": "restart",
      "on-change-database": `exec:${tell("database")}`,
      "on-change-owed": `exec:${tell("owed")}`,
      "on-change-spread": "1s",
      "refresh-owed": "2s",
      env: "true",
      containers: "app",
    }),
    {
      spec: {
        containers: [
          app({ command: ["app"], env: [{ name: "COLOUR", value: "mimir:secret/app#colour" }] }),
          app({ name: "helper", env: [{ name: "STRIPE", value: "mimir:api/keys#stripe" }] }),
        ],
      },
      volumes: {
        "mimir-templates/folder.conf.tmpl": { text: `{{ secret "secret/app" "serial" }} ${NONCE}` },
        "mimir-templates/bars.conf.hbs": { text: '{{secret "secret/app" "colour"}}' },
        [EDITED_TEMPLATE]: {
          text: '{{ secret "database/creds/app" "username" }} {{ secret "secret/team/edited" "value" }}',
        },
      },
    },
  ),
  "vault-k8s": pod(
    vault({
      "agent-inject-token": "true",
      "agent-revoke-on-shutdown": "true",
      "template-static-secret-render-interval": "2s",
      "agent-inject-secret-app": "secret/data/app",
      "agent-inject-template-database": `{{ with secret "database/creds/app" }}{{ .Data.username }}{{ end }} ${NONCE}`,
      "agent-inject-perms-database": "0640",
      "agent-inject-command-database": tell("database"),
      "agent-inject-template-owed": `{{ with secret "secret/team/owed" }}{{ .Data.data.value }}{{ end }} ${NONCE}`,
      "agent-inject-command-owed": tell("owed"),
      "secret-volume-path-owed": "/srv/other",
    }),
    { flags: ["--vault-annotations"] },
  ),
};

/** They render once. That runs no action and opens no port, and it gives the same files each time. */
export const RENDERED_PODS = {
  defaults: pod(mimir({ secrets: "secret/app" })),
  "every-setting": {
    ...pod(
      mimir({
        mode: "single",
        role: "shop",
        "store-address": STORE_ADDRESS,
        "store-namespace": "root",
        "auth-path": "kubernetes",
        "token-audience": "openbao",
        "kv-mounts": "secret=2, api=1",
        secrets: "APP=secret/app, =api/keys",
        delimiters: "[[ ]]",
        "template-go": '$$ $(HOME) [[ $colour := secret "secret/app" "colour" ]][[ $colour ]]',
        "file-go": "conf/go.conf",
        "perms-go": "0400",
        "refresh-go": "5s",
        "on-change-go": "signal:SIGHUP:sample-app",
        "template-quiet": "plain",
        "on-change-quiet": "none",
        "template-posted": "plain",
        "on-change-posted": "http://127.0.0.1:8080/reload",
        "on-change": "restart",
        "on-change-spread": "30s",
        perms: "0440",
        "mount-path": "/srv/secrets",
        refresh: "never",
        "renew-at": "0.5",
        "startup-timeout": "45s",
        "env-format": "dotenv",
        "log-level": "debug",
        "metrics-port": "9102",
        "volume-size": "8Mi",
        "mesh-bypass": "true",
        containers: "app, worker",
      }),
      {
        flags: ["--allow-store", "https://standby.invalid", "--no-file-key-ref"],
        spec: {
          terminationGracePeriodSeconds: 75,
          securityContext: { runAsUser: 1000, fsGroup: 1000 },
          containers: [
            app({ command: ["app"], env: [{ name: "COLOUR", value: "mimir:secret/app#colour" }] }),
            app({ name: "worker", ...LIVE }),
            app({ name: "istio-proxy" }),
          ],
        },
      },
    ),
    privateAuthority: true,
  },
  "init-only": pod(
    mimir({
      mode: "init",
      secrets: "api/keys",
      "env-format": "json",
      "template-bars": '{{secret "secret/app" "colour"}}',
      "engine-bars": "handlebars",
    }),
    { spec: { serviceAccountName: "shop" } },
  ),
  "pod-restart": pod(mimir({ secrets: "api/keys", "on-change": "restart" }), { spec: { containers: [app(LIVE)] } }),
  "vault-k8s-every-setting": pod(
    vault({
      "agent-pre-populate": "false",
      "agent-inject-token": "true",
      "agent-cache-enable": "true",
      "agent-cache-listener-port": "8300",
      "agent-cache-use-auto-auth-token": "force",
      "agent-enable-quit": "true",
      namespace: "root",
      "auth-path": "auth/kubernetes",
      "tls-secret": "store-tls",
      "ca-cert": "/vault/tls/ca.crt",
      "client-cert": "/vault/tls/tls.crt",
      "client-key": "/vault/tls/tls.key",
      "tls-server-name": "store.invalid",
      "template-static-secret-render-interval": "90s",
      "template-lease-renewal-threshold": "0.8",
      "log-level": "warn",
      "agent-inject-default-template": "json",
      "agent-inject-secret-Keys": "api/keys",
      "preserve-secret-case-Keys": "true",
      "agent-inject-perms-Keys": "0600",
      "agent-extra-secret": "templates",
      "agent-inject-template-file-mounted": "/vault/custom/mounted.tmpl",
      "agent-inject-file-mounted": "conf/mounted.conf",
      "agent-inject-template-strict": '<% with secret "api/keys" %><% .Data.stripe %><% end %>',
      "agent-template-left-delim-strict": "<%",
      "agent-template-right-delim-strict": "%>",
      "error-on-missing-key-strict": "true",
      "secret-volume-path-strict": "/srv/other",
    }),
    {
      flags: ["--vault-annotations"],
      volumes: { "extra-secrets/mounted.tmpl": { text: '{{ with secret "api/keys" }}{{ .Data.absent }}{{ end }}' } },
    },
  ),
  "vault-k8s-init-only": pod(
    vault({ "agent-pre-populate-only": "true", "tls-skip-verify": "true", "agent-inject-secret-keys": "api/keys" }),
    { flags: ["--vault-annotations", "--allow-tls-skip-verify"] },
  ),
};
