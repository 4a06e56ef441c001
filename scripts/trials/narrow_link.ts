// A link of a fixed speed between loopback ports, for tests and the benchmark of links.
import { createConnection, createServer, type Server, type Socket } from "node:net";
import { KiB } from "../../protocol/bytes.ts";
import { pause } from "../../transport/timing/pause.ts";
import { freePorts } from "./ports.ts";

const CHUNK_BYTES = 16 * KiB;
/** A timer that fires late is made up for, by no more than this. */
const CATCH_UP_MS = 50;

/** One direction. The connections that share it take turns. */
class Direction {
  bytes = 0;
  /** While it is cut it carries nothing, and tells nobody. */
  isCut = false;
  #freeMs = 0;

  constructor(public bytesPerSecond: number) {}

  async carry(from: Socket, to: Socket, signal: AbortSignal): Promise<void> {
    for await (const read of from) {
      for (let at = 0; at < read.length && !signal.aborted; at += CHUNK_BYTES) {
        const chunk: Uint8Array = read.subarray(at, at + CHUNK_BYTES);
        this.#freeMs = Math.max(this.#freeMs, performance.now() - CATCH_UP_MS) +
          1000 * chunk.length / this.bytesPerSecond;
        const waitMs = this.#freeMs - performance.now();
        if (waitMs >= 1) await pause(waitMs, signal);
        if (this.isCut) continue;
        this.bytes += chunk.length;
        await new Promise((resolve) => to.write(chunk, resolve));
      }
    }
  }
}

export function bytesPerSecondOf(megabits: number): number {
  return megabits * 125_000;
}

export class NarrowLink {
  /** From those who connect, and towards them. */
  readonly up: Direction;
  readonly down: Direction;
  /** The connections that were made, and those of them that have ended. */
  opened = 0;
  ended = 0;
  readonly #servers: Server[] = [];
  readonly #open = new Map<AbortController, Promise<unknown>>();

  /** In Mbit/s, where `Infinity` is no limit. */
  constructor(up: number, down: number = up) {
    [this.up, this.down] = [
      new Direction(bytesPerSecondOf(up)),
      new Direction(bytesPerSecondOf(down)),
    ];
  }

  /** Gives an address that leads over this link to a loopback address. */
  async to(url: string): Promise<string> {
    const [{ port: target, protocol }, port] = [new URL(url), freePorts()];
    const server = createServer((near) => this.#join(near, Number(target)));
    this.#servers.push(server);
    await new Promise<void>((resolve) => server.listen(port, "127.0.0.1", resolve));
    return `${protocol}//127.0.0.1:${port}`;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const closed = this.#servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const connection of this.#open.keys()) connection.abort();
    await Promise.all([...closed, ...this.#open.values()]);
  }

  #join(near: Socket, port: number): void {
    const far = createConnection(port, "127.0.0.1");
    const connection = new AbortController();
    const { signal } = connection;
    for (const socket of [near, far]) {
      socket.setNoDelay(true).on("error", () => {});
      signal.addEventListener("abort", () => socket.destroy());
    }
    this.opened++;
    const ways = [this.up.carry(near, far, signal), this.down.carry(far, near, signal)]
      .map((way) => way.catch(() => {}).then(() => connection.abort()));
    const ended = Promise.all(ways).then(() => {
      this.ended++;
      this.#open.delete(connection);
    });
    this.#open.set(connection, ended);
  }
}
