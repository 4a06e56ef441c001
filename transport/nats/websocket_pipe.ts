// A server's bytes over a WebSocket, which shows nothing of a message until all of it has come.
import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import type { Pipe } from "./connection.ts";

/** With this prefix, as with a browser, nats-server cuts what it sends into messages of 4 KiB. */
const USER_AGENT = "Mozilla/5.0 (compatible; aleph-actors)";

/** Node takes headers. A browser does not, and needs none. */
function socketTo(url: string): WebSocket {
  try {
    return Reflect.construct(WebSocket, [url, { headers: { "User-Agent": USER_AGENT } }]);
  } catch {
    return new WebSocket(url);
  }
}

export function webSocketPipe(url: string): Pipe {
  const open: Pipe["open"] = (listener, signal) => {
    const socket = socketTo(url);
    socket.binaryType = "arraybuffer";
    socket.onopen = (): void => {
      // A compressed message is not cut. Deno sends a name of its own first, and workerd none.
      const isWhole = socket.extensions || "Deno" in globalThis || "WebSocketPair" in globalThis;
      const hiddenBytes = isWhole ? MAX_ENVELOPE_BYTES : 0;
      listener.opened((bytes) => socket.send(bytes as Uint8Array<ArrayBuffer>), hiddenBytes);
    };
    socket.onmessage = ({ data }): void =>
      data instanceof ArrayBuffer
        ? listener.data(new Uint8Array(data))
        : listener.closed(new Error("it is not a NATS server"));
    socket.onerror = (event): void =>
      listener.closed(new Error((event as ErrorEvent).message || "the WebSocket failed"));
    socket.onclose = (): void => listener.closed();
    signal.addEventListener("abort", () => {
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.onerror = (): void => {};
      socket.close();
    });
  };
  return { open, silence: () => "it does not answer" };
}
