import { invalid } from "../../../base/values.ts";
import { type TlsFiles, tlsOptions } from "../../http/tls-files.ts";
import { HttpTransport, requestToken, VaultClient } from "../index.ts";
import type { Refusal } from "../login-errors.ts";
import type { MethodContext, OpenedMethod } from "./context.ts";

export interface CertSettings extends Pick<TlsFiles, "caPath" | "certFile" | "keyFile"> {
  name?: string;
}

interface Connection {
  transport: HttpTransport;
  client: VaultClient;
}

// OpenBao's internal/builtin/credential/cert/path_login.go.
// biome-ignore format: one refusal to a line
const REFUSALS: Refusal[] = [
  [/^(tls connection|no client certificate|client certificate must be)/, "no client certificate reached it.", "Let nothing end TLS before the store, and leave tls_disable_client_certs off in its listener."],
  [/^(invalid certificate|failed to verify client's certificate|no chain matching|no certificate was matched|failed to match all constraints)/, "no certificate role takes the client certificate.", "Check that the certificate has not expired, the role's CA and allowed names, and the key name."],
];

/**
 * The login has a connection of its own, so the API proxy does not lend the app this certificate. Each login reads the
 * files again. Renewals keep to the certificate that logged in, since the store takes no other.
 */
export function certMethod({ name, ...own }: CertSettings, context: MethodContext): OpenedMethod {
  const { auth, store, env } = context;
  const { tls = {} } = store;
  const { certFile, keyFile } = own.certFile ? own : tls;
  if (!certFile || !keyFile)
    throw invalid("cert auth", "There is no client certificate.", "Name its files in client_cert and client_key.");
  if (!store.address.startsWith("https:"))
    throw invalid(store.address, "Cert auth needs TLS.", "Use the store's https:// address.");
  const files = { ...tls, caPath: own.caPath ?? tls.caPath, certFile, keyFile };
  const connect = (): Connection => {
    const transport = new HttpTransport(store.caCert, env, tlsOptions(files));
    return { transport, client: new VaultClient(store, transport) };
  };
  let connection: Connection | undefined;
  return {
    credentialFiles: () => [keyFile],
    renewalClient() {
      connection ??= connect();
      return connection.client;
    },
    async logIn(timeout) {
      const fresh = connect();
      const attempt = { auth, fields: { name }, method: { type: "cert", refusals: REFUSALS } };
      try {
        const grant = await requestToken(fresh.client, attempt, timeout);
        connection?.transport.close();
        connection = fresh;
        return grant;
      } catch (error) {
        fresh.transport.close();
        throw error;
      }
    },
  };
}
