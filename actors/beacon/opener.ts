// The only place where the tossing key signs the identity of a sealed transaction.
//
// It does so only for an entry whose one-time signature holds, and that a certificate covers: the one of
// its own log, or one that comes with the entry. A certificate has an honest signer, who had flushed the
// entry before its signature left. So the position is final and durable before any share exists. A
// share, like every message, also waits for this validator's own flush.
import { type Nonce, sealedNonce } from "../../protocol/beacon/nonce.ts";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import { KiB } from "../../protocol/bytes.ts";
import { DecodeError, messageOf, ProofError } from "../../protocol/errors.ts";
import type { Transaction } from "../../protocol/log/transaction.ts";
import { readSealed } from "../../protocol/sealed/format.ts";
import { type Shown, verifyShown } from "../../protocol/sealed/shown.ts";
import { protocolAfter } from "../../protocol/term.ts";
import { ofCommittee } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import { TokenBucket } from "../runtime/token_bucket.ts";
import type { BeaconInput } from "./input.ts";
import { OpeningLane } from "./opening_lane.ts";
import type { ShareSource } from "./source.ts";

const KEPT_SHARES = 1024;
/** Time spent on checking users' entries. It is half of what a peer allows this validator. */
const USERS_MS = { perSecond: 50, burst: 100 } as const;
/** A check costs 1 ms at least. A pause of the whole process must not count against the asker. */
const MAX_CHARGE_MS = 20;
/** About what a finality proof adds. */
const PROOF_BYTES = 4 * KiB;

export class Opener {
  readonly #lane = new OpeningLane();
  /** By the committee's ordinal and the position. */
  readonly #shares = new BoundedMap<string, Promise<Uint8Array>>(KEPT_SHARES);
  readonly #users: TokenBucket;

  constructor(readonly shared: BeaconInput) {
    this.#users = new TokenBucket(shared.clock, USERS_MS);
  }

  /** For a user. It throws a `Refusal` unless this entry may be opened now. */
  begin(position: number, given: Shown | undefined): ShareSource {
    const { me, serviceBls } = this.shared;
    if (this.#users.empty) throw new Refusal("rate-limited", "too many openings are asked for");
    const nonce = this.#timed((ms) => this.#users.take(ms), () => this.#nonceOf(position, given));
    return {
      nonceOf: () => nonce,
      share: () => this.#share(me, position, () => nonce),
      combine: (...args) => this.#lane.run(me, () => serviceBls("combineShares", ...args)),
      ask: (peers, subject, ordinal, isOverdue) => {
        const { outbox, peers: budgets } = this.shared;
        // Those that have not answered may be behind, or have pruned the entry.
        const shown = given ?? (isOverdue ? this.#show(position) : undefined);
        for (const peer of peers) {
          if (shown && budgets.serve(peer, shown.data.length + PROOF_BYTES, "shownBytes")) {
            outbox.send(peer, { type: "shown", ordinal, shown });
          } else outbox.send(peer, { type: "wantShare", subject, ...ofCommittee(ordinal) });
        }
      },
    };
  }

  /** For a peer, which is told nothing of a refusal, and asks again. */
  answer(from: number, ordinal: number, position: number, shown?: Shown): void {
    const { peers, outbox, logger, keyring } = this.shared;
    if (ordinal !== keyring.coinKeys?.committee.ordinal) return;
    if (!peers.spend(from, "openingMs", 0)) return;
    const subject = { kind: "sealed", number: position } as const;
    try {
      this.#timed(
        (ms) => peers.spend(from, "openingMs", ms),
        () => this.#share(from, position, () => this.#nonceOf(position, shown)),
      )?.then(
        (share) => outbox.send(from, { type: "share", subject, share, ...ofCommittee(ordinal) }),
        (error) => logger("debug", "no share was made", { cause: messageOf(error) }),
      );
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  }

  #share(asker: number, position: number, nonceOf: () => Nonce): Promise<Uint8Array> | undefined {
    const { keyring, serviceBls } = this.shared;
    const { committee, tossingKey: key } = keyring.coinKeys ?? {};
    const name = `${committee?.ordinal} ${position}`;
    if (this.#shares.has(name) || !key) return this.#shares.get(name);
    const nonce = nonceOf();
    const share = this.#lane.run(asker, () => serviceBls("createShares", [key], nonce))
      .then(([one]) => one!);
    share.catch(() => this.#shares.delete(name));
    this.#shares.set(name, share);
    return share;
  }

  #nonceOf(position: number, shown: Shown | undefined): Nonce {
    const { committee, finality } = this.shared;
    // The first release blames a peer for a message that it does not know.
    if (protocolAfter(committee, finality.seal) === 1) {
      throw new Refusal("unavailable", "it runs protocol 1, under which nothing is opened");
    }
    const entry = shown ? this.#checked(position, shown) : this.#entry(position);
    const sealed = readSealed(committee, entry);
    if (!sealed) throw new Refusal("not-found", `the entry at ${position} is not sealed`);
    return sealedNonce(committee, sealed.oneTimeKey);
  }

  #checked(position: number, shown: Shown): Transaction {
    try {
      verifyShown(this.shared.committee, position, shown);
      return shown;
    } catch (error) {
      if (!(error instanceof ProofError || error instanceof DecodeError)) throw error;
      throw new Refusal("not-found", `the entry is not shown to be final: ${error.message}`);
    }
  }

  #entry(position: number): Transaction {
    const { reader, ledger: { certifiedLength } } = this.shared;
    reader.checkKept(position);
    const isCertified = Number.isInteger(position) && position >= 0 && position < certifiedLength;
    const entry = isCertified && reader.guard(() => reader.entries(position, 1)[0]);
    if (entry) return entry;
    throw new Refusal("not-found", `${certifiedLength} entries are certified, and not ${position}`);
  }

  #show(position: number): Shown | undefined {
    const { reader, finality: { reached } } = this.shared;
    return reached && reader.attempt(() => {
      const { key, data } = this.#entry(position);
      return { key, data, proof: reader.proof(position, reached) };
    });
  }

  #timed<T>(charge: (ms: number) => void, check: () => T): T {
    const { clock } = this.shared;
    const startMs = clock.elapsedMs();
    try {
      return check();
    } finally {
      charge(Math.min(MAX_CHARGE_MS, Math.max(1, clock.elapsedMs() - startMs)));
    }
  }
}
