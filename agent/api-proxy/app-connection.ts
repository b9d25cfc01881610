import { once } from "node:events";
import { type IncomingMessage, METHODS, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";

// The same as in Vault's own server.
export const MOST_HEADER_BYTES = 2 ** 20;

const CARRIAGE_RETURN = 0x0d;
const LINE_FEED = 0x0a;

/**
 * Stands between an app's socket and Node's HTTP server, whose parser rejects Vault's methods LIST and SCAN. It shows
 * the parser GET in their place, and puts the real method back on the parsed request.
 *
 * Only Node's parser decides where a request ends, so no body can be taken for a request. It is given the bytes in
 * pieces that stop wherever a request could end, and is asked after each piece whether one did.
 */
export class AppConnection extends Duplex {
  readonly #socket: Socket;
  #unparsed: Buffer = Buffer.alloc(0);
  /** Undefined between requests. */
  #method?: string;
  /** Undefined until the headers of the current request are parsed. */
  #request?: IncomingMessage;
  /** What is left of a body with a Content-Length. */
  #bodyBytesLeft = 0;
  #response?: ServerResponse;
  #answered?: Promise<unknown>;

  constructor(socket: Socket) {
    super();
    this.#socket = socket;
    socket.on("error", () => this.destroy()).on("close", () => this.destroy());
    void Promise.allSettled([this.#parseAll()]).then(() => this.destroy());
  }

  /** The server must call this for each request, as soon as it has the headers. */
  begin(request: IncomingMessage, response: ServerResponse): void {
    request.method = this.#method;
    this.#request = request;
    this.#response = response;
    this.#bodyBytesLeft = Number(request.headers["content-length"] ?? 0);
    this.#answered = new Promise((closed) => response.once("close", closed));
  }

  override _read(): void {}

  override _write(bytes: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.#socket.write(bytes, done);
  }

  override _final(done: () => void): void {
    this.#socket.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket.destroy();
    done(error);
  }

  async #parseAll(): Promise<void> {
    for await (const packet of this.#socket.iterator({ destroyOnReturn: false })) {
      this.#unparsed = this.#unparsed.length > 0 ? Buffer.concat([this.#unparsed, packet]) : packet;
      await this.#parseReceived();
    }
    // Some clients close their side once they have sent the request. One that closes during the reply has left.
    if (this.#request?.complete && !this.#response?.headersSent) await this.#answered;
  }

  async #parseReceived(): Promise<void> {
    while (this.#unparsed.length > 0) {
      if (this.#request?.complete) {
        // Pipelined requests are served in turn, so that a read sees the write before it.
        await this.#answered;
        this.#request = this.#method = undefined;
      }
      if (this.#method === undefined && !this.#adaptRequestLine()) break;
      await this.#parsePiece();
    }
  }

  /** False if more bytes are needed. What does not look like a request line is left for the parser to refuse. */
  #adaptRequestLine(): boolean {
    const start = this.#unparsed.findIndex((byte) => byte !== CARRIAGE_RETURN && byte !== LINE_FEED);
    const bytes = this.#unparsed.subarray(start < 0 ? this.#unparsed.length : start);
    const line = bytes.toString("latin1", 0, bytes.indexOf(LINE_FEED) + 1 || bytes.length);
    this.#unparsed = bytes;
    if (/^[A-Z-]*( [^\n]*)?$/.test(line) && line.length <= MOST_HEADER_BYTES) return false;
    const [, method = "", rest = ""] = /^([A-Z-]+)( .*)$/s.exec(line) ?? [];
    this.#method = method;
    if (!method) return true;
    // The parser also rejects letters outside ASCII, which curl leaves in a query. Vault reads their escapes alike.
    const escaped = rest.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
    const adapted = (METHODS.includes(method) ? method : "GET") + escaped;
    if (adapted !== line) this.#unparsed = Buffer.concat([Buffer.from(adapted, "latin1"), bytes.subarray(line.length)]);
    return true;
  }

  async #parsePiece(): Promise<void> {
    const piece = this.#unparsed.subarray(0, this.#bodyBytesLeft || endOfEmptyLine(this.#unparsed));
    this.#unparsed = this.#unparsed.subarray(piece.length);
    if (this.#bodyBytesLeft > 0) this.#bodyBytesLeft -= piece.length;
    // The server's listener was added first, so it has parsed the piece by the time that this one is called.
    const parsed = once(this, "data");
    this.push(piece);
    await parsed;
  }
}

/** Headers and chunked bodies both end with an empty line. Undefined if these bytes cannot hold the end of one. */
function endOfEmptyLine(bytes: Buffer): number | undefined {
  for (let start = 0; ; ) {
    const end = bytes.indexOf(LINE_FEED, start) + 1;
    if (end === 0) return undefined;
    if (end - start <= "\r\n".length) return end;
    start = end;
  }
}
