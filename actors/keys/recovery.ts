// Both sides of recovering a key that a liar dealt badly; protocol/beacon/sharing.ts says why it is safe.
import type { KeyBox, Recipient } from "../../protocol/beacon/key_box.ts";
import type { BoxKey, Opened, Sharing } from "../../protocol/beacon/sharing.ts";
import { rankOf } from "../../protocol/committee.ts";
import { present } from "../../protocol/errors.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { KeysInput } from "./input.ts";
import type { HeldKeys } from "./keyring.ts";

/** For one committee's boxes. */
export class Recovery {
  /** By dealer. */
  readonly recovered: Map<number, Uint8Array> = new Map();
  /** For each dealer, the keys that members have sent, by rank. A false one leaves `undefined`. */
  readonly #answers = new Map<number, Map<number, Uint8Array | undefined>>();
  /** This validator's own key from each box that is proven bad. */
  readonly #revealed = new Map<number, Uint8Array>();
  /** Members with a complaint that is being checked, or was false. Each check takes milliseconds. */
  readonly #barred = new Set<number>();

  constructor(readonly shared: KeysInput, readonly keys: HeldKeys, readonly sharing: Sharing) {}

  get isComplete(): boolean {
    return this.#open.length === 0;
  }

  /** A box for which f+1 members have sent their keys. */
  get recoverable(): number | undefined {
    return this.#open.find(({ dealer }) => this.#answersFor(dealer).length > this.keys.committee.f)
      ?.dealer;
  }

  complain(): void {
    const { ordinal } = this.keys.committee;
    for (const it of this.#open) {
      this.shared.outbox.send("all", { type: "complaint", ordinal, ...it });
    }
  }

  take({ from, ordinal, dealer, key }: From<Message, "boxKey">): void {
    const { committee } = this.keys;
    const rank = rankOf(committee, from);
    if (
      ordinal !== committee.ordinal || rank < 0 || !this.#open.some((it) => it.dealer === dealer)
    ) {
      return;
    }
    const answers = this.#answers.get(dealer) ?? new Map<number, Uint8Array | undefined>();
    if (!answers.has(rank)) this.#answers.set(dealer, answers.set(rank, key));
  }

  async recover(): Promise<void> {
    const dealer = present(this.recoverable, "enough members have answered");
    const me = present(this.#me, "only members complain");
    const { key, bad } = await this.shared.bls(
      "recoverKey",
      this.#boxOf(dealer)!,
      me.index,
      this.#answersFor(dealer),
    );
    // No blame: the liar may have dealt them a bad key too.
    for (const rank of bad) this.#answers.get(dealer)!.set(rank, undefined);
    if (key) this.recovered.set(dealer, key);
  }

  /** Reveals its own key from a box, but only from one that is proven to be a liar's. */
  async answer({ from, ordinal, dealer, complaint }: From<Message, "complaint">): Promise<void> {
    const { bls, peers, outbox } = this.shared;
    const [{ committee }, { roster }, me] = [this.keys, this.sharing, this.#me];
    const [rank, box] = [rankOf(committee, from), this.#boxOf(dealer)];
    if (ordinal !== committee.ordinal || !me || !peers.spend(from, "shares")) return;
    if (rank < 0 || !box) return peers.blame(from);
    if (!this.#revealed.has(dealer)) {
      if (this.#barred.has(from)) return;
      this.#barred.add(from);
      const isJust = await bls("isJustComplaint", roster, box, rank, complaint)
        .catch((error) => (this.#barred.delete(from), Promise.reject(error)));
      if (!isJust) return peers.blame(from);
      this.#barred.delete(from);
      this.#revealed.set(dealer, (await bls("decryptKeys", roster, [box], me))[0]!);
    }
    outbox.send(from, { type: "boxKey", ordinal, dealer, key: this.#revealed.get(dealer)! });
  }

  get #me(): Recipient | undefined {
    return this.shared.keyring.recipientAmong(this.keys.committee.numbers);
  }

  get #open(): Opened["complaints"] {
    return this.keys.complaints.filter(({ dealer }) => !this.recovered.has(dealer));
  }

  #boxOf(dealer: number): KeyBox | undefined {
    return this.sharing.boxes.find((box) => box.dealer === dealer);
  }

  #answersFor(dealer: number): BoxKey[] {
    return [...this.#answers.get(dealer) ?? []].flatMap(([index, key]) =>
      key ? [{ index, key }] : []
    );
  }
}
