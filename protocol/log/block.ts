import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, MAX_PAYLOAD_BYTES } from "../committee.ts";
import { ProofError } from "../errors.ts";
import { digest } from "../signing.ts";
import { idsRoot } from "./id_tree.ts";
import {
  countOf,
  type Identified,
  identify,
  NO_TRANSACTIONS,
  parsePayload,
} from "./transaction.ts";

/** Where in the order of units a block comes from. */
export interface Origin {
  readonly epoch: number;
  /** The round of the batch's head. */
  readonly round: number;
  /** The unit's place in the batch. An epoch's closing block comes after the last unit. */
  readonly place: number;
}

export interface BlockHeader extends Origin {
  readonly height: number;
  readonly previous: Hash;
  /** The position of its first entry. */
  readonly start: number;
  /** How many entries it holds. A block with none closes its epoch. */
  readonly count: number;
  /** The root over its ids or, in a closing block, the SHA-256 of its body. */
  readonly root: Hash;
}

/**
 * The log is a chain of blocks: one for each ordered unit that holds a new transaction, and one to
 * close each epoch. The body of epoch 0's closing block is the chosen key boxes.
 */
export interface Block {
  readonly header: BlockHeader;
  readonly body: Uint8Array;
}

/** A block whose body matches its header. */
export interface OpenBlock extends Block {
  readonly hash: Hash;
  readonly payload: Identified;
}

export const blockHeaderCodec: c.Codec<BlockHeader> = c.struct<BlockHeader>({
  height: c.natural,
  previous: c.hash,
  epoch: c.u32,
  round: c.u32,
  place: c.u32,
  start: c.natural,
  count: c.u32,
  root: c.hash,
});

export const blockCodec: c.Codec<Block> = c.struct<Block>({
  header: blockHeaderCodec,
  body: c.attachment(MAX_PAYLOAD_BYTES),
});

export function blockHash(committee: Committee, header: BlockHeader): Hash {
  return digest(committee, "block", blockHeaderCodec, header);
}

/** Roughly what these take in a message. */
export function wireBytesOf(blocks: readonly Block[]): number {
  return blocks.reduce((sum, { body }) => sum + body.length + 256, 0);
}

export function isAfter(a: Origin, b: Origin): boolean {
  return (a.epoch - b.epoch || a.round - b.round || a.place - b.place) > 0;
}

export function rootOf({ crypto }: Committee, body: Uint8Array, payload: Identified): Hash {
  return countOf(payload) === 0 ? crypto.hash([body]) : idsRoot(crypto, payload.ids);
}

/** Checks a block's body against its header. It says nothing of whether the header is final. */
export function openBlock(committee: Committee, { header, body }: Block): OpenBlock {
  const payload = header.count === 0
    ? NO_TRANSACTIONS
    : identify(committee.crypto, parsePayload(committee, body));
  if (countOf(payload) !== header.count || rootOf(committee, body, payload) !== header.root) {
    throw new ProofError(`block ${header.height} does not hold what its header says`);
  }
  return { header, body, payload, hash: blockHash(committee, header) };
}
