import { type Nonce, timedNonce, timedRoundAt, tossNonce } from "../../protocol/beacon/nonce.ts";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { From, Message, TossSubject } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import { readLog } from "../ledger/read_log.ts";
import type { Node } from "../validator/state.ts";

const KEPT_SHARES = 256;

export function subjectName({ kind, number }: TossSubject): string {
  return `${kind}-${number}`;
}

/** The only place where the tossing key signs for a user. */
export class ShareMaker {
  readonly #shares = new BoundedMap<string, Promise<Uint8Array>>(KEPT_SHARES);

  constructor(readonly node: Node) {}

  /** There is no nonce for an entry that is not in the log, or a round that is not due. */
  nonceOf({ kind, number }: TossSubject): Nonce | undefined {
    const { committee, log, ports } = this.node;
    if (kind === "timed") {
      const isDue = number >= 1 && number <= timedRoundAt(committee, ports.clock.nowMs());
      return isDue ? timedNonce(committee, number) : undefined;
    }
    if (number >= log.length) return undefined;
    try {
      return tossNonce(committee, number, readLog(this.node, () => this.node.reader.id(number)));
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  share(subject: TossSubject): Promise<Uint8Array> | undefined {
    const name = subjectName(subject);
    const key = this.node.coinKeys?.tossingKey;
    if (this.#shares.has(name) || !key) return this.#shares.get(name);
    const nonce = this.nonceOf(subject);
    if (!nonce) return undefined;
    const share = this.node.ports.serviceBls("createShares", [key], nonce).then(([one]) => one!);
    share.catch(() => this.#shares.delete(name));
    this.#shares.set(name, share);
    return share;
  }

  answer({ from, subject }: From<Message, "wantShare">): void {
    const { peers, outbox, ports } = this.node;
    if (!peers.spend(from, "shares")) return;
    this.share(subject)?.then(
      (share) => outbox.send(from, { type: "share", subject, share }),
      (error) => ports.logger("debug", "no share was made", { cause: messageOf(error) }),
    );
  }
}
