import type { Hash } from "../../../protocol/bytes.ts";
import { forkerOf, type ForkProof, forkProofOf } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import type { Slot, VerifiedUnit } from "../../../protocol/dag/unit.ts";
import {
  type Waiting,
  WaitingRoom,
  type WaitingRoomView,
} from "../../../protocol/dag/waiting_room.ts";
import { stampProofOf } from "../../../protocol/wire/stamp.ts";
import type { Evidence } from "../../store/evidence.ts";
import type { Journal } from "../../store/journal.ts";
import type { EpochUses } from "../shared.ts";
import type { EpochStore, Unit } from "../store.ts";

const GROWN = { type: "grown" } as const;

type Parts =
  & EpochUses<
    | "committee"
    | "me"
    | "epoch"
    | "mode"
    | "store"
    | "journal"
    | "peers"
    | "counters"
    | "logger"
    | "mail"
    | "validatorMail"
    | "send"
  >
  & {
    readonly store: Pick<
      EpochStore,
      "noteUnit" | "bindUnit" | "noteDelivery" | "noteBan" | "bindBan"
    >;
    readonly journal: Pick<Journal, "witness" | "observeUntil">;
    readonly evidence: Pick<Evidence, "add">;
  };

/** The ways into the DAG, the room where units wait, and the ban that closes both to a forker. */
export class Admission {
  readonly #parts: Parts;
  readonly #waiting: WaitingRoom;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#waiting = new WaitingRoom(parts.store.dag);
  }

  get waiting(): WaitingRoomView {
    return this.#waiting;
  }

  /** Whether a unit with a payload of this size could wait for its parents. */
  hasRoomFor(slot: Slot, bytes: number): boolean {
    return this.#waiting.fits(slot, bytes, this.#parts.store.forks.bans.has(slot.creator));
  }

  /** The caller announces it, once it has sent it. */
  admitOwn(unit: VerifiedUnit, parents: readonly Unit[]): void {
    this.#parts.store.bindUnit(unit, parents);
    this.#parts.counters.unitsAdmitted++;
  }

  /** Puts a verified unit in the waiting room, unless it is a fork that no alert pledges. */
  offer(offered: Waiting): void {
    const { store, journal, peers, me, mode } = this.#parts;
    const { unit, delivery } = offered;
    const { header, hash } = unit;
    const admitted = store.dag.get(hash);
    if (admitted && delivery && !admitted.delivery) {
      store.noteDelivery(hash, delivery);
      this.announceGrowth();
    }
    if (admitted || this.#waiting.get(hash)) return;
    if (header.creator === me) this.#disown();
    else journal.witness(peers.numberOf(header.creator), stampProofOf(unit));
    const rival = store.dag.variants(header)[0] ?? this.#waiting.at(header)?.unit;
    // Reliable broadcast delivers one variant, so there a rival can only be an undelivered own unit.
    if (rival && mode === "rbc") return;
    if (rival) this.ban(forkProofOf(rival, unit));
    if (store.forks.admits(header.creator, header.round, hash)) this.#waiting.add(offered);
  }

  /** `parents` have been checked against the control hash of the unit, if that is waiting. */
  learnParents(hash: Hash, parents: readonly Hash[] | undefined): void {
    const held = this.#waiting.get(hash);
    if (held) held.parents ??= parents;
  }

  /** Admits every waiting unit whose parents are there. */
  admitReady(): void {
    const { committee, store, peers, counters } = this.#parts;
    const [waiting, { dag }] = [this.#waiting, store];
    const before = dag.units.length;
    for (let size = -1; size !== waiting.size;) {
      size = waiting.size;
      for (const held of waiting.next()) {
        const found = resolveParents(committee, dag, held.unit.header, held.parents);
        if (found.type === "resolved") {
          store.noteUnit(held.unit, found.parents, held.delivery);
          counters.unitsAdmitted++;
        }
        if (found.type === "invalid") peers.blame(held.from);
        if (found.type === "resolved" || found.type === "invalid") waiting.remove(held);
      }
    }
    if (dag.units.length > before) this.announceGrowth();
  }

  /** Drops the waiting units that pass the test. */
  drop(isDropped: (held: Readonly<Waiting>) => boolean): void {
    for (const held of this.#waiting.all()) if (isDropped(held)) this.#waiting.remove(held);
  }

  /** Stops admitting the forker's units, and pledges the chain admitted so far. */
  ban(proof: ForkProof): void {
    const { store, journal, evidence, peers, me, epoch, logger, mail, send } = this.#parts;
    const forker = forkerOf(proof);
    if (store.forks.bans.has(forker)) return;
    const top = store.dag.top(forker);
    if (forker === me) this.#disown();
    evidence.add(peers.numberOf(forker), proof);
    const alert = { proof, top: top && { round: top.round, hash: top.hash } };
    if (journal.maySign) store.bindBan(alert);
    else store.noteBan(alert);
    this.drop(({ unit }) => unit.header.creator === forker);
    logger("warn", "a validator has forked, and is banned for this epoch", {
      forker: peers.numberOf(forker),
      epoch,
      round: proof.first.header.round,
    });
    send("all", { type: "fork", proof });
    mail.post("alerts", { type: "banned", forker });
  }

  announceGrowth(): void {
    const { mail, mode, store } = this.#parts;
    mail.notify("voter", GROWN);
    mail.notify("creator", GROWN);
    if (mode === "rbc") mail.notify("broadcasts", GROWN);
    if (store.forks.bans.size > 0) mail.notify("alerts", GROWN);
  }

  /** This validator's key has signed a unit that its disk does not hold. It must sign no more. */
  #disown(): void {
    const { journal, epoch, logger, validatorMail } = this.#parts;
    if (!journal.maySign) return;
    journal.observeUntil(epoch + 2);
    logger("error", "another process holds this key, or the disk is stale: observing", {
      untilEpoch: journal.signsFrom,
    });
    validatorMail.post("ledger", { type: "announce" });
  }
}
