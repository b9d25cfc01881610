import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { systemCode } from "../../base/errors.ts";
import { actionError } from "./action-error.ts";

const TIMEOUT = 10_000;

/** An empty POST. Neither the reply nor the URL's query is ever shown. */
export async function post(address: string, stop: AbortSignal): Promise<void> {
  const url = new URL(address);
  const action = url.origin + url.pathname;
  const outgoing = request(url, { method: "POST", agent: false, signal: stop }).end();
  const timer = setTimeout(() => outgoing.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })), TIMEOUT);
  const [reply] = (await once(outgoing, "response")
    .catch((error: unknown) => {
      throw actionError(
        action,
        `The app did not answer (${systemCode(error)}).`,
        "Check the port, and that the app listens on loopback.",
      );
    })
    .finally(() => clearTimeout(timer))) as [IncomingMessage];
  outgoing.on("error", () => {}).destroy();
  const { statusCode = 0 } = reply;
  if (statusCode < 200 || statusCode > 299) {
    throw actionError(
      action,
      `The app answered with status ${statusCode}.`,
      "Check the path, and that it takes a POST.",
    );
  }
}
