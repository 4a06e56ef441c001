import { type Nonce, timedNonce, timedRoundAt, tossNonce } from "../../protocol/beacon/nonce.ts";
import type { Combined, Commitment, Share } from "../../protocol/beacon/threshold.ts";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import { messageOf } from "../../protocol/errors.ts";
import {
  type From,
  type Message,
  ofCommittee,
  type TossSubject,
} from "../../protocol/wire/messages.ts";
import type { BeaconInput } from "./input.ts";
import type { ShareSource } from "./source.ts";

const KEPT_SHARES = 256;

export function subjectName({ kind, number }: TossSubject): string {
  return `${kind}-${number}`;
}

/** The only place where the tossing key signs a toss or a round of the timed beacon. */
export class ShareMaker implements ShareSource {
  readonly #shares = new BoundedMap<string, Promise<Uint8Array>>(KEPT_SHARES);

  constructor(readonly shared: BeaconInput) {}

  /** There is no nonce for an entry that is not in the log, or a round that is not due. */
  nonceOf({ kind, number }: TossSubject): Nonce | undefined {
    const { committee, log, reader, clock } = this.shared;
    if (kind === "timed") {
      const isDue = number >= 1 && number <= timedRoundAt(committee, clock.nowMs());
      return isDue ? timedNonce(committee, number) : undefined;
    }
    if (kind !== "entry" || number >= log.length) return undefined;
    const id = reader.attempt(() => reader.id(number));
    return id === undefined ? undefined : tossNonce(committee, number, id);
  }

  share(subject: TossSubject): Promise<Uint8Array> | undefined {
    const { committee, tossingKey: key } = this.shared.keyring.coinKeys ?? {};
    const name = `${committee?.ordinal} ${subjectName(subject)}`;
    if (this.#shares.has(name) || !key) return this.#shares.get(name);
    const nonce = this.nonceOf(subject);
    if (!nonce) return undefined;
    const share = this.shared.serviceBls("createShares", [key], nonce).then(([one]) => one!);
    share.catch(() => this.#shares.delete(name));
    this.#shares.set(name, share);
    return share;
  }

  ask(peers: readonly number[], subject: TossSubject, ordinal: number): void {
    const request = { type: "wantShare", subject, ...ofCommittee(ordinal) } as const;
    for (const peer of peers) this.shared.outbox.send(peer, request);
  }

  combine(commitment: Commitment, nonce: Nonce, shares: readonly Share[]): Promise<Combined> {
    return this.shared.serviceBls("combineShares", commitment, nonce, shares);
  }

  answer({ from, subject, ordinal = 0 }: From<Message, "wantShare">): void {
    const { peers, outbox, logger, keyring } = this.shared;
    if (ordinal !== keyring.coinKeys?.committee.ordinal || !peers.spend(from, "shares")) return;
    this.share(subject)?.then(
      (share) => outbox.send(from, { type: "share", subject, share, ...ofCommittee(ordinal) }),
      (error) => logger("debug", "no share was made", { cause: messageOf(error) }),
    );
  }
}
