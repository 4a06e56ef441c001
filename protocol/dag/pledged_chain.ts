import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import type { ChainTop } from "./fork.ts";
import {
  areParentsOf,
  parentHashesCodec,
  parentSlots,
  unitHash,
  type UnitHeader,
  unitHeaderCodec,
} from "./unit.ts";

/** Enough of a unit to learn, from its hash, the hashes of its parents. */
export interface ChainLink {
  readonly header: UnitHeader;
  readonly parents: readonly Hash[];
}

export const chainLinkCodec: c.Codec<ChainLink> = c.struct<ChainLink>({
  header: unitHeaderCodec,
  parents: parentHashesCodec,
});

/** The hash of its creator's unit of the round below. */
export function ownParentOf({ header, parents }: ChainLink): Hash | undefined {
  return parents[parentSlots(header).findIndex((slot) => slot.creator === header.creator)];
}

/** The chain that one alert pledges, verified from its top down. It keeps only hashes. */
export class PledgedChain {
  /** The hashes verified and not yet admitted, highest round first. */
  readonly hashes: Hash[];
  /** The lowest of them, while what is below it is unknown. */
  #open: ChainTop | undefined;

  constructor(readonly committee: Committee, readonly forker: number, readonly top: ChainTop) {
    this.hashes = [top.hash];
    this.#open = top;
  }

  /** The unit whose link is needed next; none once the walk has met the DAG or round 0. */
  needs(isAdmitted: (hash: Hash) => boolean): Hash | undefined {
    if (this.#open && (this.#open.round === 0 || isAdmitted(this.#open.hash))) {
      this.#open = undefined;
    }
    return this.#open?.hash;
  }

  /** Takes one step down, if this is the link for it. Gives the unit that it reached. */
  follow({ header, parents }: ChainLink): ChainTop | undefined {
    const open = this.#open;
    if (!open || header.creator !== this.forker || header.round !== open.round) return undefined;
    if (open.round === 0 || header.parentDistances[this.forker] !== 1) return undefined;
    if (unitHash(this.committee, header) !== open.hash) return undefined;
    if (!areParentsOf(this.committee, header, parents)) return undefined;
    const hash = ownParentOf({ header, parents })!;
    this.#open = { round: open.round - 1, hash };
    this.hashes.push(hash);
    return this.#open;
  }

  /** The lowest units that the DAG lacks, lowest first. */
  missing(isAdmitted: (hash: Hash) => boolean, limit: number): Hash[] {
    while (this.hashes.length > 0 && isAdmitted(this.hashes.at(-1)!)) this.hashes.pop();
    return this.hashes.slice(-limit).reverse();
  }
}
