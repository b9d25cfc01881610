import type { Command } from "commander";
import type { Log } from "../../base/log.ts";
import { parseDuration, parseObjectName } from "../../base/values.ts";
import type { CertificateSource } from "../../certs/source.ts";
import type { KubeClient } from "../../kube/client.ts";
import { flag, UsageError } from "./options.ts";

export interface CertificateFlags {
  tlsCert?: string;
  tlsKey?: string;
  service: string;
  serviceNamespace?: string;
  caLifetime: number;
  caOverlap: number;
}

export const CERTIFICATE_DEFAULTS = { service: "mimir-webhook", caLifetime: "365d", caOverlap: "10m" };

const DAY = 86_400_000;

export function addCertificateFlags(command: Command): Command {
  const { service, caLifetime, caOverlap } = CERTIFICATE_DEFAULTS;
  const duration = (usage: string, description: string, text: string) =>
    flag(usage, description, parseDuration).default(parseDuration(text, usage), text);
  const serviceHelp = "for a managed certificate: the name of the Service and of both webhook configurations";
  return command
    .addOption(flag("--tls-cert <file>", "the server's certificate, reloaded as it changes; else Mimir manages one"))
    .addOption(flag("--tls-key <file>", "its private key"))
    .addOption(flag("--service <name>", serviceHelp, parseObjectName).default(service))
    .addOption(flag("--service-namespace <name>", "where it and the Secret NAME-ca are; else our own", parseObjectName))
    .addOption(duration("--ca-lifetime <duration>", "of the managed authority", caLifetime))
    .addOption(duration("--ca-overlap <duration>", "the pause between the steps of its rotation", caOverlap));
}

/** Serves the given files, or else a certificate that Mimir manages. Only the latter calls `cluster`. */
export async function certificatesFrom(
  flags: CertificateFlags,
  cluster: () => Promise<KubeClient>,
  log: Log,
): Promise<CertificateSource> {
  const { tlsCert: certFile, tlsKey: keyFile, service, caLifetime: lifetime, caOverlap: overlap } = flags;
  if (certFile && keyFile)
    return (await import("../../certs/files.ts")).watchCertificateFiles({ certFile, keyFile, log });
  if (certFile || keyFile) {
    const remedy = "Give --tls-cert and --tls-key together, or neither.";
    throw wrongUsage(certFile ? "--tls-key" : "--tls-cert", "It is missing.", remedy);
  }
  // A rotation begins with a third of the lifetime left and takes two overlaps, which must fit in that third.
  if (lifetime < DAY || lifetime < 10 * overlap) {
    throw wrongUsage("--ca-lifetime", "It is under 1d, or under ten times --ca-overlap.", "Give a longer time.");
  }
  const { ClusterRecords } = await import("../../certs/cluster-records.ts");
  const { ManagedCertificate } = await import("../../certs/managed.ts");
  const api = await cluster();
  const namespace = flags.serviceNamespace ?? api.namespace;
  const records = new ClusterRecords(api, { namespace, secret: `${service}-ca`, configuration: service });
  const names = [`${service}.${namespace}.svc`];
  return new ManagedCertificate({ records, names, schedule: { lifetime, overlap }, log }).start();
}

function wrongUsage(place: string, reason: string, remedy: string): UsageError {
  return new UsageError({ code: "MIMIR_VALUE_INVALID", place, reason, remedy });
}
