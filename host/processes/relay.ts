// A process cannot be given more permissions while it runs, and a restart could halt ordering. So its
// parent carries its connections to the servers that a change has added. TLS stays end to end.
//
// The child sends a line with the token and an address. The parent answers with a line, which is empty
// or gives the cause of a failure. After one more byte from the child, all bytes are the server's.

import { timingSafeEqual } from "node:crypto";
import { utf8 } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../../transport/timing/pause.ts";

export const RELAY_VARIABLE = "ALEPH_RELAY";
const MAX_CONNECTIONS = 1024;
/** Of those that have yet to give the token. The oldest makes way, so that none keeps the child out. */
const MAX_STRANGERS = 256;
const MAX_LINE_BYTES = 512;
const OPENING_MS = 5000;
const LF = 10;

function close(connection: Deno.Conn): void {
  try {
    connection.close();
  } catch {
    // It is closed already.
  }
}

/** A byte at a time, so that nothing beyond the line is taken. */
async function readLine(connection: Deno.Conn): Promise<string> {
  const bytes = new Uint8Array(MAX_LINE_BYTES);
  for (let at = 0; at < bytes.length && await connection.read(bytes.subarray(at, at + 1)); at++) {
    if (bytes[at] === LF) return new TextDecoder().decode(bytes.subarray(0, at));
  }
  throw new Error("no line came");
}

async function copy(from: Deno.Conn, to: Deno.Conn): Promise<void> {
  const buffer = new Uint8Array(256 * 1024);
  for (let count; (count = await from.read(buffer)) !== null;) {
    for (let done = 0; done < count;) done += await to.write(buffer.subarray(done, count));
  }
}

export class Relay {
  readonly #listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  /** Other users of the machine can reach the port. */
  readonly #token = crypto.randomUUID();
  readonly #open = new Map<AbortController, Promise<void>>();
  readonly #strangers = new Set<AbortController>();
  readonly #accepting: Promise<void>;
  #isClosed = false;

  /** `isAllowed` is asked for each connection, with its `host:port`. */
  constructor(readonly isAllowed: (address: string) => boolean) {
    this.#accepting = this.#accept();
  }

  get address(): string {
    return `127.0.0.1:${this.#listener.addr.port}`;
  }

  /** The value of `RELAY_VARIABLE`. */
  get invitation(): string {
    return `${this.address} ${this.#token}`;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#listener.close();
    await this.#accepting;
    for (const ending of this.#open.keys()) ending.abort();
    await Promise.all(this.#open.values());
  }

  async #accept(): Promise<void> {
    while (!this.#isClosed) {
      // It fails once it is closed, and while the process has no descriptor left.
      const near = await this.#listener.accept().catch(() =>
        this.#isClosed ? undefined : pause(100)
      );
      if (!near) continue;
      if (this.#strangers.size >= MAX_STRANGERS) this.#strangers.values().next().value!.abort();
      const ending = new AbortController();
      this.#strangers.add(ending);
      ending.signal.addEventListener("abort", () => {
        this.#strangers.delete(ending);
        close(near);
      });
      const served = this.#serve(near, ending).catch(() => {}).finally(() => {
        ending.abort();
        this.#open.delete(ending);
      });
      this.#open.set(ending, served);
    }
  }

  async #serve(near: Deno.TcpConn, ending: AbortController): Promise<void> {
    const { signal } = ending;
    const timer = setTimeout(() => ending.abort(), OPENING_MS);
    signal.addEventListener("abort", () => clearTimeout(timer));
    const [token = "", address = ""] = (await readLine(near)).split(" ");
    // It throws if the lengths differ.
    if (!timingSafeEqual(utf8(token), utf8(this.#token))) return;
    this.#strangers.delete(ending);
    if (this.#open.size - this.#strangers.size > MAX_CONNECTIONS) return;
    let far: Deno.TcpConn;
    try {
      far = await this.#reach(address, signal);
    } catch (error) {
      const isRefused = error instanceof Deno.errors.ConnectionRefused;
      return void await near.write(
        utf8(`${isRefused ? "connection refused" : messageOf(error)}\n`),
      );
    }
    if (signal.aborted) return close(far);
    signal.addEventListener("abort", () => close(far));
    for (const connection of [near, far]) connection.setNoDelay(true);
    await near.write(Uint8Array.of(LF));
    await readLine(near);
    clearTimeout(timer);
    const ways = [copy(near, far), copy(far, near)];
    await Promise.allSettled(ways.map((way) => way.finally(() => ending.abort())));
  }

  #reach(address: string, signal: AbortSignal): Promise<Deno.TcpConn> {
    if (!this.isAllowed(address)) {
      throw new Error("no handover or approved change in the home names that address");
    }
    const [, hostname, port] = /^\[?(.*?)\]?:(\d+)$/.exec(address)!;
    return Deno.connect({ hostname, port: Number(port), signal });
  }
}
