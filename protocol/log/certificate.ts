import type { Hash } from "../bytes.ts";

/** One validator's signature. */
export interface Endorsement {
  /** Its number or, within a DAG, its rank. */
  readonly signer: number;
  readonly signature: Uint8Array;
}

/** A prefix of the log that ends with a block. */
export interface Checkpoint {
  /** The epoch of its last block. */
  readonly epoch: number;
  readonly blocks: number;
  /** How many entries it holds. */
  readonly length: number;
  /** The root of the mountain range over its blocks. */
  readonly root: Hash;
  /** Whether its last block closes the epoch. */
  readonly closing: boolean;
  /** The hash of the term that orders what follows. */
  readonly next: Hash;
}

/** f+1 signatures prove a checkpoint final. A quorum's, on a closing one, are the epoch's seal. */
export interface Certificate {
  readonly checkpoint: Checkpoint;
  readonly endorsements: readonly Endorsement[];
}
