import { Writable } from "node:stream";
import type { KubeConfig, V1Status } from "@kubernetes/client-node";
import type { Connection } from "../../kube/config.ts";

export interface PodName {
  namespace: string;
  name: string;
}

interface ExecRequest {
  pod: PodName;
  container: string;
  command: string[];
  /** In milliseconds. */
  timeout: number;
}

/** The command's standard output, whatever its exit code. `failure` is "forbidden", or a clause that follows "since". */
export type ExecReply = { output: string } | { failure: string };

const MOST_BYTES = 4 * 2 ** 20;

/** What runs in the container is its owner's choice, so the reply's time and size are bounded. */
export function execIn({ client, config }: Connection, request: ExecRequest): Promise<ExecReply> {
  const { pod, container, command, timeout } = request;
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (reply: ExecReply): void => {
      clearTimeout(timer);
      resolve(reply);
      void socket.then((opened) => opened?.terminate());
    };
    const timer = setTimeout(() => finish({ failure: `it did not answer within ${timeout / 1000} s` }), timeout);
    const output = sink((chunk) => {
      size += chunk.length;
      if (size > MOST_BYTES) finish({ failure: "its reply is too large" });
      else chunks.push(chunk);
    });
    const onEnd = (status?: V1Status): void => {
      const ran = status?.status === "Success" || status?.reason === "NonZeroExitCode";
      const failure = ran ? "it has no status to give" : "its container could not run the command";
      finish(size > 0 ? { output: Buffer.concat(chunks).toString() } : { failure });
    };
    const socket = new client.Exec(withHandshakeTimeout(config, timeout))
      .exec(pod.namespace, pod.name, container, command, output, sink(), null, false, onEnd)
      .then((opened) => opened.on("close", () => onEnd()))
      .catch((error: unknown) => void finish({ failure: failureOf(error) }));
  });
}

const sink = (keep?: (chunk: Buffer) => void): Writable =>
  new Writable({ write: (chunk, _, done) => done(void keep?.(chunk)) }).on("error", () => {});

/** The library gives no hold on a socket until it is open, and one that never opened would keep the process alive. */
function withHandshakeTimeout(config: KubeConfig, timeout: number): KubeConfig {
  const applyToHTTPSOptions: KubeConfig["applyToHTTPSOptions"] = (options) =>
    config.applyToHTTPSOptions(Object.assign(options, { handshakeTimeout: timeout + 1000 }));
  return Object.assign(Object.create(config), { applyToHTTPSOptions });
}

/** The WebSocket library gives the HTTP status only in its message. */
function failureOf(error: unknown): string {
  const status = /Unexpected server response: (\d+)/.exec(String((error as Error | undefined)?.message))?.[1];
  if (status === "403") return "forbidden";
  return status ? `the API server answered ${status} to an exec` : "no connection to its container could be made";
}
