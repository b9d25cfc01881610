import { Command } from "commander";
import { LOG_LEVELS, type LogLevel } from "../base/log.ts";
import { terminationSignal, whenAborted } from "../base/signals.ts";
import { quoted } from "../base/words.ts";
import { invalid, oneOf, type Parser } from "../webhook/annotations/values.ts";
import { flag } from "./flags.ts";
import { addPolicyFlags, type PolicyFlags, parseKubernetesVersion, policyFrom } from "./policy-flags.ts";

interface Flags extends PolicyFlags {
  listen: Listen;
  tlsCert: string;
  tlsKey: string;
  kubernetesVersion: number;
  logLevel: LogLevel;
}

interface Listen {
  host: string;
  port: number;
}

const parseListen: Parser<Listen> = (text, place) => {
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]*)):(\d{1,5})$/.exec(text.trim()) ?? [];
  if (Number(port) <= 65535) return { host: bracketed ?? (plain || "0.0.0.0"), port: Number(port) };
  throw invalid(place, `${quoted(text)} is not HOST:PORT.`, "Write it as 0.0.0.0:8443 or [::]:8443.");
};

export function webhookCommand(): Command {
  const command = new Command("webhook")
    .description("Serve the admission webhook")
    .addOption(flag("--listen <host:port>", "where to serve", parseListen).default(parseListen(":8443", ""), ":8443"))
    .addOption(flag("--tls-cert <file>", "the server's certificate").makeOptionMandatory())
    .addOption(flag("--tls-key <file>", "its private key").makeOptionMandatory())
    .addOption(flag("--kubernetes-version <version>", "such as 1.37", parseKubernetesVersion).makeOptionMandatory())
    .addOption(flag("--log-level <level>", LOG_LEVELS.join(", "), oneOf(LOG_LEVELS)).default("info"));
  return addPolicyFlags(command).action(serve);
}

async function serve(flags: Flags): Promise<void> {
  const stop = terminationSignal();
  const { pino } = await import("pino");
  const { watchCertificateFiles } = await import("../certs/files.ts");
  const { startWebhook } = await import("../webhook/server.ts");
  const formatters = { level: (level: string) => ({ level }) };
  const log = pino({ level: flags.logLevel, base: undefined, formatters }, pino.destination(2));
  const policy = policyFrom(flags, flags.kubernetesVersion);
  const certificates = watchCertificateFiles({ certFile: flags.tlsCert, keyFile: flags.tlsKey, log });
  try {
    const webhook = await startWebhook({ ...flags.listen, certificates, policy, log });
    log.info({ host: flags.listen.host, port: webhook.port }, "listening");
    await whenAborted(stop);
    log.info({}, "stopping");
    await webhook.close();
  } finally {
    certificates.close();
  }
}
