import type { Nonce } from "../../protocol/beacon/nonce.ts";
import type { Combined, Commitment, Share } from "../../protocol/beacon/threshold.ts";
import type { TossSubject } from "../../protocol/wire/messages.ts";

/** How a toss actor comes by the shares of its subject. */
export interface ShareSource {
  /** `undefined` until it is due. */
  nonceOf(subject: TossSubject): Nonce | undefined;
  /** This validator's own, if it holds a key. */
  share(subject: TossSubject): Promise<Uint8Array> | undefined;
  ask(peers: readonly number[], subject: TossSubject, ordinal: number, isOverdue: boolean): void;
  combine(commitment: Commitment, nonce: Nonce, shares: readonly Share[]): Promise<Combined>;
}
