// A client with prior knowledge opens with HTTP/2's preface, which the HTTP/1.1 parser gives up on.
import type { Buffer } from "node:buffer";
import { createServer, type Http2ServerRequest, type Http2ServerResponse } from "node:http2";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";

const PREFACE = "PRI * HTTP/2.0";
/** Below the requests that one connection may have open. */
const MAX_STREAMS = 24;

export function isPreface(packet: Buffer | undefined): packet is Buffer {
  return packet?.toString("latin1", 0, PREFACE.length) === PREFACE;
}

/** Takes over a connection of which `packet` has been read. */
export function serveHttp2(
  socket: Socket,
  packet: Buffer,
  answer: (request: Http2ServerRequest, out: Http2ServerResponse) => void,
): void {
  const pipe = new Duplex({
    read: () => void socket.resume(),
    write: (chunk, _encoding, done) => void socket.write(chunk, done),
    final: (done) => void socket.end(done),
    destroy: (_error, done) => (socket.destroy(), done(null)),
  });
  socket.removeAllListeners("data").removeAllListeners("end");
  socket.on("data", (chunk) => pipe.push(chunk) || socket.pause());
  socket.once("end", () => pipe.destroy()).once("close", () => pipe.destroy());
  pipe.push(packet);
  createServer({ settings: { maxConcurrentStreams: MAX_STREAMS } }, answer)
    .emit("connection", pipe);
}
