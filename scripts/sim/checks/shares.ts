// What is promised of the group key and its shares, whoever the members are.
import type { HeldKeys } from "../../../actors/keys/keyring.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { timedNonce } from "../../../protocol/beacon/nonce.ts";
import type { Commitment, Share } from "../../../protocol/beacon/threshold.ts";
import { equalBytes, range } from "../../../protocol/bytes.ts";
import { type Committee, committeeAt, rankOf } from "../../../protocol/committee.ts";
import type { Machine, World } from "../world.ts";

/** One committee's, as its honest members hold it. */
interface Sharing {
  readonly committee: Committee;
  readonly commitment: Commitment;
  /** By rank. */
  readonly keys: Map<number, Uint8Array>;
}

export class Shares {
  /** By the committee's ordinal. */
  readonly #sharings = new Map<number, Sharing>();
  readonly #seen = new WeakSet<HeldKeys>();
  /** The numbers of those that have run as honest validators. Their keys may be stolen later. */
  readonly #honest = new Set<number>();

  constructor(readonly world: World, readonly fail: (message: string) => void) {}

  /** Lets go of the keys of a setup that only lost disks had finished. */
  forget(): void {
    this.#sharings.clear();
  }

  /** For each new state of an honest validator. */
  follow({ index }: Machine, state: ValidatorState): void {
    const { outbox, journal, keyring, mail } = state;
    const [send, bind] = [outbox.send.bind(outbox), journal.bind.bind(journal)];
    const post = mail.post.bind(mail) as (...letter: unknown[]) => void;
    const answerers = new Set([index]);
    this.#honest.add(index);
    outbox.send = (to, message) => {
      if (message.type === "boxKey" || message.type === "complaint") {
        const { committee } = keyring.coinKeys!;
        const dealer = (committee.origin?.previous ?? committee).numbers[message.dealer]!;
        if (this.#honest.has(dealer)) {
          this.fail(`validator ${index} reveals its key from honest validator ${dealer}'s box`);
        }
      }
      send(to, message);
    };
    mail.post = (name, event) => {
      if (event.type === "recalled" && "from" in event) answerers.add(event.from as number);
      post(name, event);
    };
    journal.bind = (record) => {
      const { ordinal, numbers, quorum } = committeeAt(state.committee, journal.epoch);
      const { committee, tossingKey } = keyring.coinKeys ?? {};
      if (ordinal > 0 && record.type === "unit") {
        if (committee?.ordinal !== ordinal || !tossingKey) {
          this.fail(`validator ${index} makes a unit in committee ${ordinal} without its share`);
        }
        const { without } = state.membership.restoration;
        if (numbers.filter((it) => answerers.has(it) || without.includes(it)).length < quorum) {
          this.fail(`validator ${index} signs in committee ${ordinal}, and has not recalled there`);
        }
      }
      return bind(record);
    };
  }

  /** After a burst. */
  check({ index }: Machine, { keyring: { coinKeys: held } }: ValidatorState): void {
    if (!held || this.#seen.has(held)) return;
    this.#seen.add(held);
    const { committee, commitment, tossingKey } = held;
    const sharing = this.#sharings.get(committee.ordinal) ??
      { committee, commitment, keys: new Map() };
    this.#sharings.set(committee.ordinal, sharing);
    if (tossingKey) sharing.keys.set(rankOf(committee, index), tossingKey);
    if ([...this.#sharings.values()].some((it) => !equalBytes(it.commitment[0]!, commitment[0]!))) {
      this.fail(`validator ${index} has another group key`);
    }
    if (
      commitment.length !== committee.f + 1 ||
      commitment.some((point, i) => !equalBytes(point, sharing.commitment[i]!))
    ) this.fail(`validator ${index} has another polynomial for committee ${committee.ordinal}`);
  }

  /** By every honest member of the newest committee. */
  get areHeld(): boolean {
    const { members, newest } = this.world;
    return members.every(({ validator }) => {
      const { committee, tossingKey } = validator?.state.keyring.coinKeys ?? {};
      return committee?.ordinal === newest.ordinal && !!tossingKey;
    });
  }

  /** What is wrong with the shares that any committee has had. */
  fault(): string | undefined {
    for (const [ordinal, sharing] of this.#sharings) {
      const fault = ordinal > 0 && this.#faultOf(sharing, this.#sharings.get(ordinal - 1));
      if (fault) return `committee ${ordinal}: ${fault}`;
    }
    return undefined;
  }

  #faultOf(sharing: Sharing, before: Sharing | undefined): string | undefined {
    const { bls, committee: genesis } = this.world;
    const nonce = timedNonce(genesis, 1);
    const sharesOf = ({ keys }: Sharing): Share[] =>
      [...keys].map(([index, key]) => ({ index, points: bls.createShares([key], nonce)[0]! }));
    // It interpolates as many shares as the commitment has points, and checks with the first alone.
    const sign = (shares: readonly Share[]): boolean =>
      !!bls.combineShares(shares.map(() => sharing.commitment[0]!), nonce, shares).signature;
    const [{ f }, fresh] = [sharing.committee, sharesOf(sharing)];
    // Each window has f points in common with the next, so all lie on one polynomial.
    const windows = range(Math.max(0, fresh.length - f)).map((i) => fresh.slice(i, i + f + 1));
    if (!windows.every(sign)) return `${f + 1} shares do not sign`;
    if (f > 0 && fresh.length >= f && sign(fresh.slice(0, f))) return `${f} shares sign`;
    if (!before) return undefined;
    const old = sharesOf(before);
    const mixes = [[fresh, old, f], [old, fresh, before.committee.f]] as const;
    for (const [most, others, count] of mixes) {
      const some = most.slice(0, count);
      const other = others.find(({ index }) => some.every((it) => it.index !== index));
      if (count > 0 && other && sign([...some, other])) return "old and new shares combine";
    }
    return undefined;
  }
}
