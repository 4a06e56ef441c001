import type { Delivery } from "../broadcast/instance.ts";
import { type Hash, KiB, MiB } from "../bytes.ts";
import type { Dag } from "./dag.ts";
import type { Slot, VerifiedUnit } from "./unit.ts";

/** How far above its creator's admitted chain a unit may wait, and how much of that may. */
export const WINDOW_ROUNDS = 32;
export const CREATOR_BYTES: number = 4 * MiB;
const UNIT_WEIGHT_BYTES = 4 * KiB;

function bytesOf({ weight, payload, notes }: VerifiedUnit): number {
  return UNIT_WEIGHT_BYTES + (weight || payload.length) + (notes?.length ?? 0);
}

export interface Waiting {
  readonly unit: VerifiedUnit;
  readonly from: number;
  readonly sinceMs: number;
  readonly delivery: Delivery | undefined;
  parents: readonly Hash[] | undefined;
}

export interface WaitingRoomView extends Pick<WaitingRoom, "size"> {
  all(): readonly Readonly<Waiting>[];
  get(hash: Hash): Readonly<Waiting> | undefined;
  at(slot: Slot): Readonly<Waiting> | undefined;
}

/** The paper's buffer B: units whose parents have not all arrived. */
export class WaitingRoom {
  readonly #byHash = new Map<Hash, Waiting>();
  readonly #byCreator: Waiting[][];

  constructor(readonly dag: Pick<Dag, "size" | "chainLength">) {
    this.#byCreator = Array.from({ length: dag.size }, () => []);
  }

  get size(): number {
    return this.#byHash.size;
  }

  /** Oldest first. */
  all(): Waiting[] {
    return [...this.#byHash.values()];
  }

  get(hash: Hash): Waiting | undefined {
    return this.#byHash.get(hash);
  }

  at({ creator, round }: Slot): Waiting | undefined {
    return this.#byCreator[creator]?.find(({ unit }) => unit.header.round === round);
  }

  /**
   * Whether a unit with a payload of this size may wait. An honest creator's next unit always may,
   * or a full room would never empty; one for a slot that is taken proves a fork, and does not stay.
   * A forker has a next unit for every pledged chain, so its units get no such favour.
   */
  fits({ creator, round }: Slot, bytes: number, isForker: boolean): boolean {
    const ahead = round - this.dag.chainLength(creator);
    if (ahead <= 0 && !isForker) return true;
    for (const { unit } of this.#byCreator[creator] ?? []) bytes += bytesOf(unit);
    return ahead <= WINDOW_ROUNDS && bytes + UNIT_WEIGHT_BYTES <= CREATOR_BYTES;
  }

  add(waiting: Waiting): void {
    this.#byHash.set(waiting.unit.hash, waiting);
    this.#byCreator[waiting.unit.header.creator]!.push(waiting);
  }

  remove(waiting: Waiting): void {
    const list = this.#byCreator[waiting.unit.header.creator]!;
    if (this.#byHash.delete(waiting.unit.hash)) list.splice(list.indexOf(waiting), 1);
  }

  /** Those whose creator has a unit in the round below. */
  next(): Waiting[] {
    return this.all().filter(({ unit: { header } }) =>
      header.round <= this.dag.chainLength(header.creator)
    );
  }
}
