import { LOG_LEVELS } from "../../base/log.ts";
import { parseAuthPath, parseKvMounts, parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import * as base from "../../base/values.ts";
import { oneOf, type Parser } from "../../base/values.ts";
import { ENV_FORMATS } from "../../plan/plan.ts";
import { parseAction } from "./action.ts";
import * as values from "./values.ts";

export const PREFIX = "mimir.norncorp.com/";

/** Maps a setting's name to the full key of the annotation that gave it, so that errors name what the user typed. */
export type KeyOf = (name: string) => string;

export const mimirKey: KeyOf = (name) => PREFIX + name;

export const verbatim: Parser<string> = (text) => text;

/** Annotations about the whole pod. A test checks that `docs/annotations.md` agrees with these tables. */
export const POD_ANNOTATIONS = {
  inject: values.parseSwitch,
  status: verbatim,
  role: base.parseRole,
  secrets: base.splitList,
  templates: base.parseObjectName,
  delimiters: base.parseDelimiters,
  perms: values.parseMode,
  "mount-path": values.parseAbsolutePath,
  "volume-size": values.parseBytes,
  containers: base.splitList,
  after: base.parseObjectName,
  mode: oneOf(["sidecar", "init", "single"]),
  refresh: base.parseRefresh,
  "renew-at": values.parseFraction,
  "startup-timeout": base.parseDuration,
  "env-format": oneOf([...ENV_FORMATS, "none"] as const),
  env: values.parseSwitch,
  launcher: values.parseSwitch,
  "on-change": parseAction,
  "on-change-spread": base.parseDuration,
  "store-address": parseStoreAddress,
  "store-namespace": parseStoreNamespace,
  "auth-path": parseAuthPath,
  "token-audience": base.parseAudience,
  "kv-mounts": parseKvMounts,
  "mesh-bypass": values.parseSwitch,
  "cpu-request": values.parseCpu,
  "cpu-limit": values.parseCpu,
  "memory-request": values.parseMemory,
  "memory-limit": values.parseMemory,
  "log-level": oneOf(LOG_LEVELS),
  "metrics-port": base.parsePort,
  events: values.parseSwitch,
  "unready-on-expiry": values.parseSwitch,
} satisfies Record<string, Parser<unknown>>;

/** Annotations about one file, written `KIND-NAME`. */
export const FILE_ANNOTATIONS = {
  template: verbatim,
  engine: oneOf(["go", "handlebars"]),
  file: values.parseFilePath,
  perms: values.parseMode,
  refresh: base.parseRefresh,
  mount: values.parseAbsolutePath,
  "on-change": parseAction,
} satisfies Record<string, Parser<unknown>>;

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

type Parsed<Table extends Record<string, Parser<unknown>>> = { [Name in keyof Table]: ReturnType<Table[Name]> };

export type PodSettings = Partial<Parsed<typeof POD_ANNOTATIONS>> &
  Pick<Parsed<typeof POD_ANNOTATIONS>, keyof typeof DEFAULTS>;

export type FileAnnotations = Partial<Parsed<typeof FILE_ANNOTATIONS>>;
