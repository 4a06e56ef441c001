// Keeps one nats-server running from a configuration file.
import type { Logger } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../../transport/timing/pause.ts";
import { Child } from "../processes/child.ts";

const [FIRST_DELAY_MS, MAX_DELAY_MS] = [250, 10_000];
/** A server that has run this long was not failing to start. */
const STEADY_MS = 30_000;
/** The server of a validator that was killed a moment ago may still hold the port. */
const FIRST_ATTEMPTS = 3;
/** A newcomer knocks until it is let in, and peers may look for a lost server at this address. */
const TURNED_AWAY = /authentication error|TLS handshake error/;
const TURNED_AWAY_INTERVAL_MS = 60_000;

export class ServerKeeper {
  readonly #closing = new AbortController();
  #child: Child | undefined;
  #running: Promise<void> | undefined;
  #isReady = false;
  #isStale = false;
  #turnedAwayMs = -Infinity;

  constructor(readonly binary: string, readonly configPath: string, readonly logger: Logger) {}

  /** Resolves once it takes clients, or is closed. It rejects if it never gets that far. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#running = this.#keep(resolve, reject).finally(resolve);
    });
  }

  /** Has it read its files again. Its connections stay, except those that may no longer log in. */
  reload(): void {
    // One that is starting ignores the signal, and may have read the old files.
    this.#isStale = !this.#isReady;
    if (this.#isReady) this.#child?.signal("SIGHUP");
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#child?.stop();
    await this.#running;
  }

  async #keep(onReady: () => void, onFailure: (error: Error) => void): Promise<void> {
    const { signal } = this.#closing;
    let [delayMs, hasServed] = [FIRST_DELAY_MS, false];
    for (let attempt = 1; !signal.aborted; attempt++) {
      const startMs = performance.now();
      const cause = await this.#run(() => (hasServed = true, onReady())).catch(messageOf);
      if (signal.aborted) return;
      if (!hasServed && attempt >= FIRST_ATTEMPTS) {
        return onFailure(new Error(`nats-server does not start: ${cause}`));
      }
      if (performance.now() - startMs > STEADY_MS) delayMs = FIRST_DELAY_MS;
      this.logger("warn", "nats-server ended, and is started again", { cause, delayMs });
      await pause(delayMs, signal);
      delayMs = Math.min(2 * delayMs, MAX_DELAY_MS);
    }
  }

  #isRepeat(said: string): boolean {
    if (!TURNED_AWAY.test(said)) return false;
    if (performance.now() - this.#turnedAwayMs < TURNED_AWAY_INTERVAL_MS) return true;
    this.#turnedAwayMs = performance.now();
    return false;
  }

  /** Runs it once, and says why it ended. */
  async #run(onReady: () => void): Promise<string> {
    const onLine = (line: string): void => {
      const [, level, said = line] = /^\[\d+\] \S+ \S+ \[(\w+)\] (.*)/.exec(line) ?? [];
      const isNews = level !== "INF" && !this.#isRepeat(said);
      this.logger(isNews ? "warn" : "debug", "nats-server says", { said });
      if (said !== "Server is ready") return;
      this.#isReady = true;
      if (this.#isStale) this.reload();
      onReady();
    };
    this.#isStale = false;
    const child = this.#child = new Child([this.binary, "-c", this.configPath], { onLine });
    this.logger("info", "started nats-server", { pid: child.pid });
    const status = await child.exited.finally(() => this.#isReady = false);
    return `status ${status}, after: ${child.lines.at(-1) ?? ""}`;
  }
}
