// One worker behind the `Bls` port. comlink leaves a call pending for ever when its worker dies, so
// this keeps each call until it is answered, and gives it again to the next worker.
import { wrap } from "comlink";
import { Refusal } from "../../actors/api.ts";
import type { Bls, Logger } from "../../actors/ports.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";

const MAX_CALLS = 8192;
/** A call that was running when this many workers died is given up. */
const MAX_DEATHS = 3;

type Functions = Record<string, (...args: unknown[]) => unknown>;

interface Call extends PromiseWithResolvers<unknown> {
  readonly name: string;
  readonly args: unknown[];
  deaths: number;
}

export interface BlsThreadOptions {
  readonly logger: Logger;
  readonly script?: URL;
  /** A worker that has calls and answers none for this long counts as dead. */
  readonly silenceMs?: number;
}

/** An error loses its class on the way from a worker. */
function revived(error: Error): Error {
  const Kind = [DecodeError, ProofError].find((kind) => kind.name === error?.name);
  return Kind ? new Kind(error.message) : error;
}

export class BlsThread {
  /** Oldest first, which is the order in which the worker runs them. */
  readonly #calls = new Set<Call>();
  #worker: { thread: Worker; functions: Functions } | undefined;
  #watchdog: ReturnType<typeof setTimeout> | undefined;
  #closed = false;

  constructor(readonly options: BlsThreadOptions) {}

  readonly bls: Bls = (name, ...args) => {
    if (this.#calls.size >= MAX_CALLS) {
      return Promise.reject(new Refusal("rate-limited", "the crypto worker's queue is full"));
    }
    const call: Call = { ...Promise.withResolvers(), name, args, deaths: 0 };
    if (!this.#closed) {
      if (this.#calls.add(call).size === 1) this.#watch();
      this.#send(call);
    }
    return call.promise as never;
  };

  /** Open calls are never answered, since those who made them have stopped. */
  close(): void {
    this.#closed = true;
    this.#calls.clear();
    this.#replace("closed");
  }

  #send(call: Call): void {
    const worker = this.#worker ??= this.#start();
    const settle = (outcome: () => void): void => {
      if (worker !== this.#worker || !this.#calls.delete(call)) return;
      this.#watch();
      outcome();
    };
    Promise.resolve(worker.functions[call.name]!(...call.args)).then(
      (value) => settle(() => call.resolve(value)),
      (error) => settle(() => call.reject(revived(error))),
    );
  }

  #start(): { thread: Worker; functions: Functions } {
    const script = this.options.script ?? new URL("./bls_worker.ts", import.meta.url);
    const thread = new Worker(script, { type: "module" });
    thread.onerror = (event): void => {
      event.preventDefault();
      if (this.#worker?.thread === thread) this.#replace(event.message);
    };
    return { thread, functions: wrap(thread) as unknown as Functions };
  }

  #watch(): void {
    clearTimeout(this.#watchdog);
    if (this.#calls.size === 0) return;
    const { silenceMs = 300_000 } = this.options;
    this.#watchdog = setTimeout(() => this.#replace("it does not answer"), silenceMs);
  }

  #replace(cause: string): void {
    this.#worker?.thread.terminate();
    this.#worker = undefined;
    if (!this.#closed) this.options.logger("warn", "replacing a crypto worker", { cause });
    const running = this.#calls.values().next().value;
    if (running && ++running.deaths === MAX_DEATHS) {
      this.#calls.delete(running);
      running.reject(new Error(`${MAX_DEATHS} crypto workers died in ${running.name}: ${cause}`));
    }
    this.#watch();
    for (const call of this.#calls) this.#send(call);
  }
}
