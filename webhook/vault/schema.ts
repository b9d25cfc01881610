import { parseAuthPath, parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import { oneOf, type Parser, parseObjectName, parseRole } from "../../base/values.ts";
import { parseAuthType } from "../../plan/auth-config.ts";
import { verbatim } from "../annotations/schema.ts";
import { parseCpu, parseMemory } from "../annotations/values.ts";
import { parseJsonPatch } from "./json-patch.ts";
import * as values from "./values.ts";
import { bound, optional, parseAgentFile, parseBoolean } from "./values.ts";

// Every annotation of vault-k8s 1.7 is in one of these tables. A test checks that `docs/vault-k8s.md` agrees.

export const POD_ANNOTATIONS = {
  "agent-inject": parseBoolean,
  "agent-inject-status": verbatim,
  "agent-image": verbatim,
  "agent-inject-containers": verbatim,
  "agent-inject-default-template": oneOf(["map", "json"]),
  "agent-inject-token": parseBoolean,
  "agent-configmap": optional(parseObjectName),
  "secret-volume-path": values.parseFolder,
  "preserve-secret-case": verbatim,
  "agent-init-first": parseBoolean,
  "agent-pre-populate": parseBoolean,
  "agent-pre-populate-only": parseBoolean,
  "agent-revoke-on-shutdown": parseBoolean,
  "template-static-secret-render-interval": optional(values.parseInterval),
  "template-lease-renewal-threshold": values.parseThreshold,
  service: parseStoreAddress,
  namespace: parseStoreNamespace,
  "proxy-address": optional(verbatim),
  "tls-secret": optional(parseObjectName),
  "tls-server-name": optional(values.parseServerName),
  "tls-skip-verify": parseBoolean,
  "ca-cert": optional(parseAgentFile),
  "ca-key": optional(parseAgentFile),
  "client-cert": optional(parseAgentFile),
  "client-key": optional(parseAgentFile),
  role: optional(parseRole),
  "auth-type": parseAuthType,
  "auth-path": parseAuthPath,
  "agent-service-account-token-volume-name": optional(parseObjectName),
  "agent-run-as-user": values.parseId,
  "agent-run-as-group": values.parseId,
  "agent-run-as-same-user": parseBoolean,
  "agent-set-security-context": parseBoolean,
  "agent-share-process-namespace": parseBoolean,
  "agent-requests-cpu": bound(parseCpu),
  "agent-requests-mem": bound(parseMemory),
  "agent-requests-ephemeral": bound(parseMemory),
  "agent-limits-cpu": bound(parseCpu),
  "agent-limits-mem": bound(parseMemory),
  "agent-limits-ephemeral": bound(parseMemory),
  "agent-extra-secret": optional(parseObjectName),
  "agent-copy-volume-mounts": optional(verbatim),
  "agent-json-patch": optional(parseJsonPatch),
  "agent-init-json-patch": optional(parseJsonPatch),
  "agent-cache-enable": parseBoolean,
  "agent-cache-listener-port": values.parseListenerPort,
  "agent-cache-use-auto-auth-token": values.parseTokenLending,
  "agent-enable-quit": parseBoolean,
  "log-level": optional(values.parseLogLevel),
} satisfies Record<string, Parser<unknown>>;

/** Starts the annotations that are keys of the auth method's configuration, which `login.ts` reads. */
export const AUTH_CONFIG = "auth-config-";

/** Annotations about one file, written `KIND-NAME`. Where one kind starts with another, the longer comes first. */
export const FILE_ANNOTATIONS = {
  "agent-inject-secret": verbatim,
  "agent-inject-template-file": optional(parseAgentFile),
  "agent-inject-template": verbatim,
  "agent-inject-file": optional(verbatim),
  "agent-inject-perms": optional(values.parsePerms),
  "agent-inject-command": optional(values.parseCommand),
  "agent-template-left-delim": verbatim,
  "agent-template-right-delim": verbatim,
  "secret-volume-path": values.parseFolder,
  "preserve-secret-case": verbatim,
  "error-on-missing-key": parseBoolean,
} satisfies Record<string, Parser<unknown>>;

/** Accepted with no warning: they tune things in Vault Agent that Mimir handles by itself. */
export const NEEDLESS = [
  "agent-revoke-grace",
  "agent-request-namespace",
  "agent-cache-exit-on-err",
  "agent-auto-auth-exit-on-err",
  "agent-disable-idle-connections",
  "agent-disable-keep-alives",
  "auth-min-backoff",
  "auth-max-backoff",
  "client-max-retries",
  "client-timeout",
  "go-max-procs",
  "template-max-connections-per-host",
];

interface Difference {
  reason: string;
  remedy: string;
  /** A value that matches what Mimir does anyway, and so is not reported. */
  agrees?: string;
}

/** Ignored with a warning, since the pod will behave differently. A name that ends in a hyphen is a prefix. */
export const IGNORED: Record<string, Difference> = {
  "agent-telemetry-": {
    reason: "Mimir has none of Vault Agent's telemetry.",
    remedy: "Set mimir.norncorp.com/metrics-port for Prometheus metrics.",
  },
  "log-format": { reason: "The agent logs JSON.", remedy: "Remove it.", agrees: "json" },
  "template-config-exit-on-retry-failure": {
    reason: "A first render that cannot succeed ends the container. After it, no failure does.",
    remedy: "Set mimir.norncorp.com/startup-timeout to wait longer for the store.",
    agrees: "true",
  },
};

/** Mimir's annotations that vault-k8s has no equivalent of, and that a pod may therefore mix with vault-k8s's. */
export const MIMIR_ONLY_ANNOTATIONS = [
  "startup-timeout",
  "volume-size",
  "token-audience",
  "kv-mounts",
  "mesh-bypass",
  "metrics-port",
  "launcher",
  "events",
  "unready-on-expiry",
];
