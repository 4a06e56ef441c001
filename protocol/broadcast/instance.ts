import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, indexCodec } from "../committee.ts";
import type { Endorsement } from "../log/certificate.ts";
import { digest, endorsementsCodec, isEndorsed } from "../signing.ts";
import { shardsOf } from "./shards.ts";

/** One reliable broadcast within an epoch. */
export interface Instance {
  readonly kind: "unit" | "alert";
  readonly sender: number;
  /** The unit's round, or the alert's forker. */
  readonly slot: number;
}

/** The proof of termination: a quorum's signed commits. */
export interface Delivery {
  readonly root: Hash;
  readonly commits: readonly Endorsement[];
}

export const instanceCodec: c.Codec<Instance> = c.struct<Instance>({
  kind: c.oneOf("unit", "alert"),
  sender: indexCodec,
  slot: c.u32,
});

export const deliveryCodec: c.Codec<Delivery> = c.struct<Delivery>({
  root: c.hash,
  commits: endorsementsCodec,
});

const commitCodec = c.struct({ epoch: c.u32, instance: instanceCodec, root: c.hash });

export function instanceName({ kind, sender, slot }: Instance): string {
  return `${kind}-${sender}-${slot}`;
}

export function commitHash(
  committee: Committee,
  epoch: number,
  instance: Instance,
  root: Hash,
): Hash {
  return digest(committee, "commit", commitCodec, { epoch, instance, root }, committee.protocol);
}

export function isDeliveryOf(
  committee: Committee,
  epoch: number,
  instance: Instance,
  value: Uint8Array,
  { root, commits }: Delivery,
): boolean {
  const hash = commitHash(committee, epoch, instance, root);
  return isEndorsed(committee, hash, commits, committee.quorum) &&
    shardsOf(committee, value)[0]!.root === root;
}
