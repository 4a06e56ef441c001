import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { DecodeError, ProofError } from "../errors.ts";
import { type FinalityProof, finalityProofCodec, verifyFinality } from "../log/proof.ts";
import {
  encodePayload,
  MAX_KEY_BYTES,
  MAX_TRANSACTION_BYTES,
  type Transaction,
} from "../log/transaction.ts";

/** An entry with its finality proof, for a validator whose own log does not have it. */
export interface Shown extends Transaction {
  readonly proof: FinalityProof;
}

export const shownCodec: c.Codec<Shown> = c.struct<Shown>({
  key: c.bytes(MAX_KEY_BYTES),
  data: c.bytes(MAX_TRANSACTION_BYTES),
  proof: finalityProofCodec,
});

/** Only the newest committee's proof holds, since retired keys could prove a pending transaction. */
export function verifyShown(committee: Committee, position: number, shown: Shown): void {
  if (shown.proof.position !== position) throw new DecodeError("the proof is of another position");
  if (committee.crypto.hash([encodePayload([shown]).bytes]) !== shown.proof.id) {
    throw new ProofError("the proof is of another transaction");
  }
  verifyFinality(committee, shown.proof);
}
