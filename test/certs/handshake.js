import { once } from "node:events";
import { connect, createServer } from "node:tls";

/** Whether a client that trusts `ca` accepts `pair` as `name`: "accepted", or the reason why not. */
export async function handshake(pair, ca, name) {
  const server = createServer(pair, (socket) => socket.end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = connect({ host: "127.0.0.1", port: server.address().port, ca, servername: name });
  try {
    await once(client, "secureConnect");
    return "accepted";
  } catch (error) {
    return error.code;
  } finally {
    client.destroy();
    server.close();
  }
}
