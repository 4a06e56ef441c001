import { Refusal } from "../../actors/api.ts";
import type { Hash } from "../../protocol/bytes.ts";

const KEPT_TURNS = 4096;
/** Over HTTP a payload can overtake the one before it. */
const WAIT_MS = 10_000;

export type Fate = "queued" | "ordered" | "refused";

/** Lets a payload into the queue only behind the one that its client sent before it. */
export class Turns {
  /** What became of each recent payload. The oldest is forgotten first. */
  readonly #fates = new Map<Hash, Fate>();
  /** Each is an open submit, and those are bounded. */
  readonly #waits = new Map<() => void, Hash>();

  /** With `undefined`, the payload has come again, and its fate is open. */
  set(turn: Hash, fate: Fate | undefined): void {
    this.#fates.delete(turn);
    if (fate === undefined) return;
    this.#fates.set(turn, fate);
    if (this.#fates.size > KEPT_TURNS) this.#fates.delete(this.#fates.keys().next().value!);
    for (const [end, awaited] of this.#waits) if (awaited === turn) end();
  }

  /** Runs the body once that payload is queued, with nothing between the check and the call. */
  async after<T>(turn: Hash | undefined, body: (isOrdered: boolean) => Promise<T>): Promise<T> {
    if (turn === undefined) return await body(true);
    if (!this.#fates.has(turn)) await this.#wait(turn);
    const fate = this.#fates.get(turn) ?? "refused";
    if (fate !== "refused") return await body(fate === "ordered");
    throw new Refusal("unavailable", "it does not hold the batch before this one");
  }

  close(): void {
    for (const end of this.#waits.keys()) end();
  }

  #wait(turn: Hash): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#waits.delete(end);
        resolve();
      };
      const timer = setTimeout(end, WAIT_MS);
      this.#waits.set(end, turn);
    });
  }
}
