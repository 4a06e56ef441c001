import { concat, HASH_BYTES } from "../bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../committee.ts";
import {
  countOf,
  type Identified,
  MAX_PAYLOAD_TRANSACTIONS,
  NO_TRANSACTIONS,
} from "./transaction.ts";

/** Builds a payload from the records of others, and copies them in runs. */
export class Packer {
  readonly #runs: { payload: Identified; from: number; to: number }[] = [];
  readonly #bounds = [0];
  #bytes = 0;

  /** The first transaction may be larger than `limitBytes`. */
  constructor(readonly limitBytes: number = MAX_PAYLOAD_BYTES) {}

  /** Whether all of a payload would still fit. */
  holds(payload: Identified): boolean {
    return this.#bytes + payload.bytes.length <= Math.min(this.limitBytes, MAX_PAYLOAD_BYTES) &&
      this.#bounds.length + countOf(payload) <= MAX_PAYLOAD_TRANSACTIONS + 1;
  }

  /** False if the payload is full. */
  add(payload: Identified, index: number): boolean {
    const size = payload.bounds[index + 1]! - payload.bounds[index]!;
    const limit = this.#bytes > 0 ? Math.min(this.limitBytes, MAX_PAYLOAD_BYTES) : Infinity;
    if (this.#bytes + size > limit || this.#bounds.length > MAX_PAYLOAD_TRANSACTIONS) {
      return false;
    }
    this.#bounds.push(this.#bytes += size);
    const run = this.#runs.at(-1);
    if (run?.payload === payload && run.to === index) run.to++;
    else this.#runs.push({ payload, from: index, to: index + 1 });
    return true;
  }

  finish(): Identified {
    const [runs, first] = [this.#runs, this.#runs[0]];
    if (!first) return NO_TRANSACTIONS;
    if (runs.length === 1 && first.to - first.from === countOf(first.payload)) return first.payload;
    return {
      bytes: concat(
        runs.map(({ payload: { bytes, bounds }, from, to }) =>
          bytes.subarray(bounds[from], bounds[to])
        ),
      ),
      bounds: this.#bounds,
      ids: concat(
        runs.map(({ payload, from, to }) =>
          payload.ids.subarray(from * HASH_BYTES, to * HASH_BYTES)
        ),
      ),
    };
  }
}

/** The payload that holds only the transactions at these ascending indices. */
export function select(payload: Identified, indices: readonly number[]): Identified {
  if (indices.length === countOf(payload)) return payload;
  const packer = new Packer();
  for (const index of indices) packer.add(payload, index);
  return packer.finish();
}
