// The NATS client's TCP transport, with three faults mended. It strips its sockets of all listeners
// at several points, where a reset by the server then ends the process with an uncaught error. It
// leaves the socket open when a server never completes the greeting. And it waits to flush before it
// gives up a link that has fallen silent, which may take for ever.
import { createConnection, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import {
  type ConnectionOptions,
  type NatsConnection,
  NatsConnectionImpl,
  setTransportFactory,
} from "@nats-io/nats-core/internal";
import { NodeTransport } from "@nats-io/transport-node/lib/node_transport.js";

/** An error also closes the socket, which the transport does notice. */
function guarded<T extends Socket>(socket: T): T {
  const removeAll = socket.removeAllListeners.bind(socket);
  const guard = (): T => socket.on("error", () => {});
  socket.removeAllListeners = (...names): T => (removeAll(...names), guard());
  return guard();
}

class TcpTransport extends NodeTransport {
  #plain: Socket | undefined;

  override dial({ hostname, port }: { hostname: string; port: number }): Promise<Socket> {
    return new Promise((resolve, reject) => {
      const socket = this.#plain = guarded(createConnection({ host: hostname, port }));
      socket.setNoDelay(true).once("error", reject).once("connect", () => resolve(socket));
    });
  }

  override async startTLS(): Promise<TLSSocket> {
    return guarded(await super.startTLS());
  }

  override disconnect(): void {
    this.close(new Error("it has stopped answering"));
  }

  override async close(error?: Error): Promise<void> {
    await super.close(error);
    this.#plain?.destroy();
  }
}

/** The parser grows its buffer by doubling, which copies a large message about three times over. */
function reserveWholeMessages({ protocol: { parser } }: NatsConnectionImpl): void {
  const parse = parser.parse.bind(parser);
  parser.parse = (frame): void => {
    parse(frame);
    parser.msgBuf?.grow(Math.max(0, parser.ma.size - parser.msgBuf.length));
  };
}

export async function connectTcp(options: ConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new TcpTransport() });
  const connection = await NatsConnectionImpl.connect(options);
  reserveWholeMessages(connection as NatsConnectionImpl);
  return connection;
}
