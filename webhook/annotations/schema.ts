import { LOG_LEVELS } from "../../base/log.ts";
import { parseAuthPath, parseKvMounts, parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import * as values from "../../base/values.ts";
import { ENV_FORMATS } from "../../plan/plan.ts";
import { parseAction } from "./action.ts";

export const PREFIX = "mimir.norncorp.com/";

/** The full key of the annotation that gives a setting, for a fault's place. */
export type KeyOf = (name: string) => string;

export const ownKey: KeyOf = (name) => PREFIX + name;

export const verbatim: values.Parser<string> = (text) => text;

/** Annotations about the whole pod. `docs/annotations.md` is held to these tables by a test. */
export const POD_ANNOTATIONS = {
  inject: values.parseSwitch,
  status: verbatim,
  role: values.parseRole,
  secrets: values.splitList,
  templates: values.parseObjectName,
  delimiters: values.parseDelimiters,
  perms: values.parseMode,
  "mount-path": values.parseAbsolutePath,
  "volume-size": values.parseBytes,
  containers: values.splitList,
  after: values.parseObjectName,
  mode: values.oneOf(["sidecar", "init", "single"]),
  refresh: values.parseRefresh,
  "renew-at": values.parseFraction,
  "startup-timeout": values.parseDuration,
  "env-format": values.oneOf(ENV_FORMATS),
  env: values.parseSwitch,
  "on-change": parseAction,
  "on-change-spread": values.parseDuration,
  "store-address": parseStoreAddress,
  "store-namespace": parseStoreNamespace,
  "auth-path": parseAuthPath,
  "token-audience": values.parseAudience,
  "kv-mounts": parseKvMounts,
  "mesh-bypass": values.parseSwitch,
  "cpu-request": values.parseCpu,
  "cpu-limit": values.parseCpu,
  "memory-request": values.parseMemory,
  "memory-limit": values.parseMemory,
  "log-level": values.oneOf(LOG_LEVELS),
  "metrics-port": values.parsePort,
} satisfies Record<string, values.Parser<unknown>>;

/** Annotations about one file, written `KIND-NAME`. */
export const FILE_ANNOTATIONS = {
  template: verbatim,
  engine: values.oneOf(["go", "handlebars"]),
  file: values.parseFilePath,
  perms: values.parseMode,
  refresh: values.parseRefresh,
  mount: values.parseAbsolutePath,
  "on-change": parseAction,
} satisfies Record<string, values.Parser<unknown>>;

/** Defaults that do not depend on the pod or the administrator, as a user would type them. */
export const DEFAULTS = {
  perms: "0444",
  "mount-path": "/mnt/secrets",
  "volume-size": "64Mi",
  mode: "sidecar",
  refresh: "60s",
  "renew-at": "0.67",
  "startup-timeout": "2m",
  "env-format": "shell",
  "log-level": "info",
} satisfies Partial<Record<keyof typeof POD_ANNOTATIONS, string>>;

type Parsed<Table extends Record<string, values.Parser<unknown>>> = { [Name in keyof Table]: ReturnType<Table[Name]> };

export type PodSettings = Partial<Parsed<typeof POD_ANNOTATIONS>> &
  Pick<Parsed<typeof POD_ANNOTATIONS>, keyof typeof DEFAULTS>;

export type FileAnnotations = Partial<Parsed<typeof FILE_ANNOTATIONS>>;
