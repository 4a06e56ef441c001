// Keeps one client's payloads in order. A validator proposes its queue in order, and takes a
// payload only behind the one before it. So whoever proposes a transaction has proposed all earlier
// ones that the log lacks, and the log keeps the first copy of each.
//
// Only the oldest payload races from validator to validator. The others are sent ahead to the one
// that has it, and their answers are waiting when their turn comes.
import { type Hash, HASH_BYTES, toHex } from "../../protocol/bytes.ts";
import { countOf, type Identified } from "../../protocol/log/transaction.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { type Ask, askerOf } from "./asker.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault } from "./fault.ts";
import type { KnownLog } from "./known_log.ts";
import { OrderCheck } from "./order_check.ts";
import { type Callers, PayloadSender, PrunedRepeat } from "./payload_sender.ts";
import { race } from "./race.ts";
import type { ValidatorPicker } from "./validator_picker.ts";

/** After so long it runs empty and picks anew, so that a slow liar cannot keep it. */
const STAY_MS = 5000;
const WITHDRAWN = new Fault("silent", "it was passed over");

/** A sending before the payload's turn. */
interface Ahead {
  readonly validator: number;
  readonly startMs: number;
  readonly controller: AbortController;
  readonly answer: Promise<void>;
  hasFailed: boolean;
  isAnswered: boolean;
}

interface FailingCallers extends Callers {
  /** Fails those that still wait. */
  fail(error: unknown): void;
}

interface Flight {
  readonly turn: Hash;
  readonly sender: PayloadSender;
  readonly positions: number[];
  /** The log's known length when it was first sent. */
  floor?: number;
  readonly callers: FailingCallers;
  end(error?: unknown): void;
  ahead?: Ahead;
}

export class OrderedPipeline {
  readonly #flights: Flight[] = [];
  readonly #check: OrderCheck;
  readonly #stopping = new AbortController();
  /** Where payloads are sent ahead, and since when. */
  #stay: { validator: number; sinceMs: number } | undefined;
  /** How many are sent ahead. It falls on a refusal, since all behind that must go again. */
  #depth: number;

  constructor(
    readonly context: ClientContext,
    readonly knownLog: KnownLog,
    readonly options: { picker: ValidatorPicker; timeoutMs: number; maxFlights: number },
  ) {
    this.#check = new OrderCheck(options.maxFlights);
    this.#depth = options.maxFlights;
    context.known.watch(() => {
      if (this.#stay && !context.known.has(this.#stay.validator)) this.#stay = undefined;
    });
  }

  /** Once one payload has failed, all later ones fail alike, or the log would have a gap. */
  send(payload: Identified, callers: FailingCallers): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#stopping.signal.throwIfAborted();
      const positions = new Array<number>(countOf(payload)).fill(-1);
      const sender = new PayloadSender(this.knownLog, payload, {
        isWaiting: (index) => positions[index]! < 0,
        resolve: (index, position) => positions[index] = position,
      });
      const turn = toHex(secureRandom(HASH_BYTES));
      const end = (error?: unknown): void => error ? reject(error) : resolve();
      const flight = { turn, sender, positions, callers, end };
      if (this.#flights.push(flight) === 1) this.#run().catch((error) => this.close(error));
      else this.#sendAhead();
    });
  }

  close(error: unknown): void {
    this.#stopping.abort(error);
    for (const { ahead, end } of this.#flights.splice(0)) {
      ahead?.controller.abort(WITHDRAWN);
      end(this.#stopping.signal.reason);
    }
  }

  async #run(): Promise<void> {
    for (let flight; (flight = this.#flights[0]);) {
      await this.knownLog.refresh();
      const pruned = await this.#race(flight);
      const { positions, floor = 0, callers } = flight;
      this.#check.pass(positions, floor, (index) => callers.resolve(index, positions[index]!));
      if (pruned) callers.fail(pruned);
      this.#depth = Math.min(this.options.maxFlights, this.#depth + 1);
      this.#flights.shift();
      flight.end();
    }
    this.#stay = undefined;
  }

  /** Gives the error for the calls that repeat pruned entries, if any. Those leave no gap. */
  async #race(flight: Flight): Promise<AlephError | undefined> {
    const { picker, timeoutMs } = this.options;
    let { ahead } = flight;
    // Each race is patient anew, so a liar could otherwise answer just in time for each.
    const isOverdue = ahead && !ahead.isAnswered &&
      performance.now() - ahead.startMs > Math.max(STAY_MS, picker.patienceMs);
    if (!ahead || ahead.hasFailed || isOverdue || ahead.validator !== this.#stay?.validator) {
      ahead = this.#stay = undefined;
    }
    const repeatSayers = new Set<number>();
    const attempt = async (ask: Ask, validator: number): Promise<number> => {
      const adopted = ahead?.validator === validator ? ahead.answer : undefined;
      const answer = adopted ?? flight.sender.attempt(this.#inTurn(ask, validator, flight));
      ahead = undefined;
      this.#stay ??= { validator, sinceMs: performance.now() };
      this.#sendAhead();
      await answer.catch((error) => {
        if (error instanceof PrunedRepeat) repeatSayers.add(validator);
        throw error;
      });
      return validator;
    };
    const [{ signal }, first] = [this.#stopping, ahead];
    try {
      const winner = await race(this.context, { picker, attempt, signal, timeoutMs, first });
      if (winner !== this.#stay?.validator) this.#stay = undefined;
    } catch (error) {
      // It takes an honest one's word that the log has them. `pruned` alone leaves that open.
      const isLogged = repeatSayers.size > this.context.committee.f;
      if (!(isLogged && error instanceof AlephError && error.code === "pruned")) throw error;
      this.#stay = undefined;
      return error;
    } finally {
      flight.ahead?.controller.abort(WITHDRAWN);
    }
  }

  #sendAhead(): void {
    if (!this.#stay || performance.now() - this.#stay.sinceMs > STAY_MS) return;
    const { validator } = this.#stay;
    // The first release takes one payload at a time.
    if (this.context.oldValidators.has(validator)) return;
    for (const flight of this.#flights.slice(1, 1 + this.#depth)) {
      if (flight.ahead?.validator === validator) {
        if (flight.ahead.hasFailed) return;
        continue;
      }
      flight.ahead?.controller.abort(WITHDRAWN);
      const controller = new AbortController();
      const ask = askerOf(
        this.context,
        validator,
        controller.signal,
      );
      const answer = flight.sender.attempt(this.#inTurn(ask, validator, flight));
      const ahead: Ahead = {
        validator,
        startMs: performance.now(),
        controller,
        answer,
        hasFailed: false,
        isAnswered: false,
      };
      flight.ahead = ahead;
      answer.then(() => ahead.isAnswered = true, () => {
        ahead.hasFailed = true;
        if (!controller.signal.aborted) this.#depth = 1;
      });
    }
  }

  /** Turns a plain `submit` into one that names the payload before it. */
  #inTurn(ask: Ask, validator: number, flight: Flight): Ask {
    return async (query, ...expected) => {
      if (query.type !== "submit") return await ask(query, ...expected);
      flight.floor ??= query.floor;
      const after = (): Hash | undefined => this.#flights[this.#flights.indexOf(flight) - 1]?.turn;
      if (!this.context.oldValidators.has(validator)) {
        try {
          const { turn } = flight;
          return await ask({ ...query, type: "submitInTurn", turn, after: after() }, ...expected);
        } catch (error) {
          this.context.oldValidators.learn(validator, error);
        }
      }
      if (after() !== undefined) throw new Fault("unreachable", "it takes one batch at a time");
      return await ask(query, ...expected);
    };
  }
}
