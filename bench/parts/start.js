import { once } from "node:events";
import { connect, createServer } from "node:net";
import { bothAgents } from "./agents.js";
import { COMPARISON, compared, heading, interleaved } from "./figures.js";

const ROUNDS = 21;

/** Holds back all that the store sends, as distance does. It works below TLS, so each client keeps its own HTTP version. */
async function farAway(store, delay) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: "127.0.0.1", port: new URL(store.address).port, noDelay: true });
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("data", (bytes) => setTimeout(() => client.write(bytes), delay));
    upstream.on("error", () => {}).on("close", () => setTimeout(() => client.end(), delay));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `https://127.0.0.1:${server.address().port}`;
}

export async function start(image, store) {
  const race = async (job, rounds = ROUNDS) => {
    const agents = await bothAgents(image, store, { ...job, once: true });
    return interleaved(
      rounds,
      agents.map(({ time }) => time),
    );
  };
  heading("Start, log in, read, render, exit", ...COMPARISON);
  compared("5 secrets", await race({ count: 5 }), " ms", { most: 0.8 });
  compared(
    "100 secrets, 20 ms added to each reply",
    await race({ count: 100, address: await farAway(store, 20) }),
    " ms",
    { most: 0.7 },
  );
  compared("10 secrets", await race({ count: 10 }), " ms");
  compared("100 secrets", await race({ count: 100 }), " ms");
  compared("1,000 secrets", await race({ count: 1000 }, 5), " ms");
}
