// A validator's signed answer to "how long is the log by now?". The signature lets any server pass it
// on, and the asker's nonce shows that it was made after the question.
import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { digest } from "../signing.ts";
import type { Certificate } from "./certificate.ts";

export interface Question {
  readonly nonce: Hash;
  /** With this, a voucher also says that the id is not in the duplicate window. */
  readonly id: Hash | undefined;
}

export interface Voucher {
  /** An empty log may have none. */
  readonly certificate: Certificate | undefined;
  readonly signature: Uint8Array;
}

const claimCodec = c.struct<Question & { length: number; ordinal: number }>({
  nonce: c.hash,
  id: c.optional(c.hash),
  length: c.natural,
  ordinal: c.u32,
});

/**
 * It names the committee. Or else the members that two have in common could pass for a quorum of the
 * old one, although they need not have seen what the new one has ordered.
 */
export function voucherHash(
  committee: Committee,
  { nonce, id }: Question,
  certificate: Certificate | undefined,
): Hash {
  const length = certificate?.checkpoint.length ?? 0;
  return digest(
    committee,
    "voucher",
    claimCodec,
    { nonce, id, length, ordinal: committee.ordinal },
    2,
  );
}
