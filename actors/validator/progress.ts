import type { VotingView } from "../epoch/voter/voting.ts";
import type { Uses } from "../shared.ts";

const STALL_SECONDS = 10;

type Watched = Uses<"peers" | "journal" | "log" | "finality" | "ledger" | "pool"> & {
  readonly currentEpoch: { readonly voting: VotingView } | undefined;
};

interface Work {
  isWaiting(state: Watched): boolean;
  /** It changes whenever the work advances. */
  mark(state: Watched): string;
}

/** Most telling first: where ordering has stopped, the queue stands still as well. */
const WORK = {
  ordering: {
    isWaiting: ({ pool, currentEpoch, ledger }) =>
      !pool.empty || ledger.isBehind ||
      (!!currentEpoch && (currentEpoch.voting.finished || currentEpoch.voting.pendingWeight > 0)),
    mark: ({ journal, log, currentEpoch }) =>
      `${journal.epoch} ${log.blocks} ${currentEpoch?.voting.ordering.round}`,
  },
  certifying: {
    isWaiting: ({ finality, log }) => (finality.reached?.checkpoint.blocks ?? 0) < log.blocks,
    mark: ({ finality }) => `${finality.reached?.checkpoint.blocks}`,
  },
  queue: { isWaiting: ({ pool }) => pool.count > 0, mark: ({ pool }) => pool.front },
} as const satisfies Record<string, Work>;

export interface Stall {
  readonly work: keyof typeof WORK;
  readonly seconds: number;
}

/** Judges health by whether waiting work advances, whatever the peers and the bus claim. */
export class Progress {
  readonly #still = new Map<Stall["work"], { mark: string; beats: number }>();

  constructor(readonly state: Watched) {}

  /** Once a second. Beats are counted, so that a pause of this process is no stall. */
  beat(): void {
    for (const work of Object.keys(WORK) as Stall["work"][]) {
      if (this.#isStill(work)) this.#still.get(work)!.beats++;
      else if (!WORK[work].isWaiting(this.state)) this.#still.delete(work);
      else this.#still.set(work, { mark: WORK[work].mark(this.state), beats: 0 });
    }
  }

  get stall(): Stall | undefined {
    const limit = STALL_SECONDS + 4 * this.state.peers.quorumRoundTripMs / 1000;
    for (const work of Object.keys(WORK) as Stall["work"][]) {
      const seconds = this.#still.get(work)?.beats ?? 0;
      if (seconds >= limit && this.#isStill(work)) return { work, seconds };
    }
    return undefined;
  }

  #isStill(work: Stall["work"]): boolean {
    const { isWaiting, mark } = WORK[work];
    return isWaiting(this.state) && this.#still.get(work)?.mark === mark(this.state);
  }
}
