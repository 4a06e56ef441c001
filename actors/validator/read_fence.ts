// When a validator may vouch for the log's length, so that q vouchers make a read linearizable.
//
// Newest certificates would not do. A certificate may have one honest signer, and q validators need
// not include that one. But a head has witnesses:
//
// - A head of round r is chosen only once q creators have units of one round, r+2 or higher, that vote
//   1 on it. They are the parents of the unit that decided or, if that is of round r+2, the quorum
//   of that round which the choice waits for. A unit that votes 1 has the head below it.
// - At least q−f of those creators are honest, and any q validators include one of them.
// - That witness flushed its unit, and all below it, before the unit left. So it has them after a
//   restart. If its disk lost them it observes, and then it does not vouch.
//
// So let a validator's newest unit be of round t when the question comes. All that it can have
// witnessed are the heads up to round t−2, and the earlier epochs, whose seals its log has reached. It
// waits until it knows those heads, or the epoch is over, and until its log is then certified.
//
// It need not wait for heads if no unit up to round t−2 holds unordered transactions, since those
// heads then add no entry. So a question to an idle network makes no round. Otherwise it makes units
// until the heads are known, which a banned forker's transactions would not make it do. Whether they
// are ordered or not, the wait thus ends.
import { rankOf } from "../../protocol/committee.ts";
import { isOutdated } from "../../protocol/log/checkpoint.ts";
import { type Question, type Voucher, voucherHash } from "../../protocol/log/voucher.ts";
import { Refusal } from "../api.ts";
import type { EpochState } from "../epoch/state.ts";
import type { ValidatorState } from "./state.ts";

type Fenced = Pick<
  ValidatorState,
  "committee" | "signer" | "journal" | "log" | "ledger" | "finality" | "pace" | "currentEpoch"
>;

/** The heads of rounds below this one may add entries that it has witnessed. */
function witnessedRounds({ store: { dag }, voting, me }: EpochState): number {
  const rounds = dag.chainLength(me) - 2;
  for (const unit of voting.unordered) if (unit.round < rounds) return rounds;
  return 0;
}

/** One question's wait. It holds only numbers, so it outlasts a restart of the epoch's actors. */
export class ReadFence {
  #heads: { readonly epoch: number; readonly rounds: number } | undefined;
  #length: number | undefined;

  constructor(readonly question: Question) {}

  /** Gives the voucher once it is due. Call it between bursts, when every batch is in the log. */
  pass(state: Fenced): Voucher | undefined {
    const { committee, signer, journal, ledger, finality } = state;
    if (rankOf(committee, signer.index) < 0) throw new Refusal("unavailable", "it is no member");
    if (!journal.maySign) {
      throw new Refusal(
        "unavailable",
        "it observes, since its disk lacks something that it signed",
      );
    }
    this.#length ??= this.#dueLength(state);
    if (this.#length === undefined || ledger.certifiedLength < this.#length) return undefined;
    const certificate = finality.reached;
    // A new committee's members answer for all that the old one ordered, witnessed or not.
    if (committee.origin && (!certificate || isOutdated(committee, certificate.checkpoint))) {
      return undefined;
    }
    const signature = signer.sign(voucherHash(committee, this.question, certificate));
    return { certificate, signature };
  }

  #dueLength({ currentEpoch: current, log, pace }: Fenced): number | undefined {
    // No epoch runs while it recalls, stands by, is frozen or lacks the log up to the last seal.
    if (!current) return undefined;
    const heads = this.#heads ??= { epoch: current.epoch, rounds: witnessedRounds(current) };
    if (current.epoch > heads.epoch) return log.length;
    // An epoch that has ended is waited out, as only its seal tells who orders the next.
    if (log.hasClosed(current.epoch)) return undefined;
    if (current.voting.ordering.round >= heads.rounds) return log.length;
    if (pace.awaitHeads(heads)) current.mail.post("creator", { type: "reason" });
    return undefined;
  }
}
