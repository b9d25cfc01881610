import { once } from "node:events";
import { connect } from "node:tls";
import { get } from "./commands.js";
import { NAMESPACE, replicas, WEBHOOK } from "./mimir.js";

export const SERVICE_NAME = `${WEBHOOK}.${NAMESPACE}.svc`;

/** As PEM. */
export async function caBundle(kind = "mutating") {
  const { webhooks } = await get(`${kind}webhookconfiguration`, WEBHOOK);
  return atob(webhooks[0].clientConfig.caBundle ?? "");
}

/** For each replica, the certificate that it serves if `ca` vouches for it, or else why not. */
export async function servedCertificates(ca) {
  const served = async ({ status }) => {
    const socket = connect({ host: status.podIP, port: 8443, servername: SERVICE_NAME, ca });
    try {
      await once(socket, "secureConnect");
      return socket.getPeerX509Certificate().toString();
    } catch (error) {
      return error.code;
    } finally {
      socket.destroy();
    }
  };
  return Promise.all((await replicas()).map(served));
}
