// An operator's side of a change. It signs with the home's keys, and hands its notes to a validator
// over HTTP. What that says of the committee is checked, and it can at worst keep a note back.
import { type Change, changeHash } from "../../protocol/change/change.ts";
import { followHandovers, handoversOf } from "../../protocol/change/handover.ts";
import { type Note, noteCodec } from "../../protocol/change/note.ts";
import {
  type Amendments,
  approvalOf,
  cancellationOf,
  proposeChange,
} from "../../protocol/change/proposal.ts";
import { isDecided } from "../../protocol/change/standing.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { type Committee, rankOf } from "../../protocol/committee.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import { committeeFileOf } from "../../transport/documents/committee_format.ts";
import { pause } from "../../transport/timing/pause.ts";
import { httpUrlOf } from "../home/config.ts";
import { findIdentity, type Home } from "../home/home.ts";
import { parseJson } from "../home/json_file.ts";
import { sentStandingCodec } from "../http/change_routes.ts";
import { anyStatusOf, request, requestBytes, Unavailable } from "../http/requests.ts";
import { faultOfProposal, lieIn, type Situation } from "./review.ts";

const [POLL_MS, RESEND_MS] = [50, 500];
const REQUEST_MS = 5000;
const [TELL_AFTER_MS, PATIENCE_MS] = [2000, 60_000];

export interface OperatorOptions {
  /** Any validator's HTTP address. By default the home's. */
  readonly url?: string | undefined;
  /** Told each new cause of a wait. */
  readonly onWait?: (cause: string) => void;
  readonly signal?: AbortSignal | undefined;
}

/** Not yet, for this cause. */
class Waiting extends Error {}

function timed(): RequestInit {
  return { signal: AbortSignal.timeout(REQUEST_MS) };
}

export class Operator {
  readonly #url: string;
  #committee: Committee;
  /** Why the validator does not order, as it last said. */
  #reason: string | undefined;
  #hasAnswered = false;

  constructor(readonly home: Home, readonly options: OperatorOptions = {}) {
    this.#url = options.url ?? httpUrlOf(home.config);
    this.#committee = home.committee;
  }

  /** It waits while the validator is behind. */
  look(): Promise<Situation> {
    return this.#repeat(() => this.#look());
  }

  /** It throws unless the change could be approved. */
  propose(situation: Situation, asked: Amendments): Change {
    const { committee, standing } = situation;
    const stranger = asked.removed?.find((number) => rankOf(committee, number) < 0);
    const change = proposeChange(committee, standing.begun, asked);
    const fault = stranger === undefined
      ? faultOfProposal(situation, change)
      : `validator ${stranger} is not a member; those are ${committee.numbers.join(", ")}`;
    if (fault) throw new Error(`the change is refused: ${fault}`);
    return change;
  }

  /** It throws unless the home's keys are a member's. */
  signerIn({ committee }: Situation): Signer {
    const identity = findIdentity({ ...this.home, committee });
    if (identity && rankOf(committee, identity.index) >= 0) {
      return signerOf(committee, identity.index, identity.keys);
    }
    const who = identity ? `validator ${identity.index} has left` : "its keys have yet to join";
    throw new Error(`only members approve and cancel, and ${this.home.dir} is none: ${who}`);
  }

  /** Resolves once the approval has counted, or the change has begun. */
  approve(change: Change): Promise<Situation> {
    const hash = changeHash(this.#committee, change);
    let note: Note | undefined;
    return this.#insist((situation) => {
      const { committee, standing } = situation;
      if (hash === standing.underway?.hash || hash === standing.chosen?.change) return undefined;
      const fault = faultOfProposal(situation, change);
      if (fault) throw new Error(`the change is refused: ${fault}`);
      note ??= approvalOf(committee, standing, this.signerIn(situation), change, Date.now());
      const slot = standing.approvals.find(({ author }) => author === note!.author);
      return slot?.change === hash ? undefined : note;
    });
  }

  /** Cancels the change under way, or else withdraws any approval, even one that has yet to count. */
  async cancel(): Promise<Situation> {
    const first = await this.look();
    const signer = this.signerIn(first);
    const withdrawal = approvalOf(first.committee, first.standing, signer, undefined, Date.now());
    const { sequence } = withdrawal.body as { sequence: number };
    return await this.#insist(({ committee, standing }) => {
      const { underway, approvals, begun } = standing;
      if (committee.ordinal > first.committee.ordinal || isDecided(standing)) {
        throw new Error("it is too late to cancel: the change has been handed over");
      }
      // The change that was meant has been cancelled, and another has begun since.
      if (begun > first.standing.begun + (first.standing.underway ? 0 : 1)) return undefined;
      if (underway) {
        const hasCounted = underway.cancelledBy.includes(signer.index);
        return hasCounted ? undefined : cancellationOf(committee, signer, underway.hash);
      }
      if (first.standing.underway || begun > first.standing.begun) return undefined;
      const slot = approvals.find(({ author }) => author === signer.index);
      return slot && slot.sequence >= sequence ? undefined : withdrawal;
    });
  }

  /** Hands notes in until none is called for. */
  #insist(noteOf: (situation: Situation) => Note | undefined): Promise<Situation> {
    let [sentMs, wasRefused] = [-Infinity, false];
    return this.#repeat(async () => {
      const situation = await this.#look();
      const note = noteOf(situation);
      if (!note) return situation;
      if (performance.now() - sentMs >= RESEND_MS) {
        sentMs = performance.now();
        const body = encode(noteCodec, note) as BodyInit;
        wasRefused = await request(this.#url, "/note", { method: "POST", body, ...timed() }).then(
          () => false,
          (error) => {
            // The log may have moved on since the look, so the first refusal settles nothing.
            if (wasRefused || error instanceof Unavailable) throw error;
            return true;
          },
        );
      }
      const cause = this.#reason ?? "it has yet to be ordered";
      throw new Waiting(`the validator holds the note, which may count later: ${cause}`);
    });
  }

  async #repeat<T>(attempt: () => Promise<T>): Promise<T> {
    const { signal, onWait } = this.options;
    let told = "";
    for (const startMs = performance.now();; await pause(POLL_MS, signal)) {
      signal?.throwIfAborted();
      try {
        return await attempt();
      } catch (error) {
        const mayPass = error instanceof Waiting ||
          (error instanceof Unavailable && this.#hasAnswered);
        const waitedMs = performance.now() - startMs;
        if (!mayPass || waitedMs > PATIENCE_MS) throw error;
        if (waitedMs > TELL_AFTER_MS && told !== (error as Error).message) {
          onWait?.(told = (error as Error).message);
        }
      }
    }
  }

  async #look(): Promise<Situation> {
    const { committee: hash, protocol, state, reason, epoch } = await anyStatusOf(this.#url);
    this.#hasAnswered = true;
    // Figures in it would make each poll a new cause.
    this.#reason = reason?.replace(/ for \d+ s\b/, "");
    if (hash !== this.#committee.hash) {
      throw new Error(`the validator is of committee ${hash}, not ${this.#committee.hash}`);
    }
    const isBehind = ["recalling", "catching-up", "restarting"].includes(state) ||
      (protocol === 1 && epoch === 0);
    if (isBehind) throw new Waiting(`the validator is not ready: its state is ${state}`);
    if (protocol !== 2) {
      throw new Error(
        "the network runs protocol 1, which has no changes; see aleph upgrade --help",
      );
    }
    const standing = decode(sentStandingCodec, await requestBytes(this.#url, "/standing", timed()));
    const { term } = standing;
    if (term && term.ordinal > this.#committee.ordinal) await this.#followHandovers();
    const committee = this.#committee;
    if (term?.ordinal !== committee.ordinal) {
      throw new Waiting("the validator is in the middle of a handover");
    }
    const situation = { committee, standing: { ...standing, term } };
    const lie = lieIn(situation);
    if (lie) throw new Error(`the validator reports ${lie}; ask another with --url`);
    return situation;
  }

  async #followHandovers(): Promise<void> {
    const name = "the validator's committee file";
    const json = parseJson(name, await request(this.#url, "/committee", timed()));
    const claimed = committeeFileOf(name, json, this.#committee.crypto);
    this.#committee = followHandovers(this.#committee, handoversOf(claimed));
  }
}
