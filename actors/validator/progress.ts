import type { Node } from "./state.ts";

const STALL_SECONDS = 10;

interface Work {
  isWaiting(node: Node): boolean;
  /** It changes whenever the work advances. */
  standing(node: Node): string;
}

/** Most telling first: where ordering has stopped, the queue stands still as well. */
const WORK = {
  ordering: {
    isWaiting: ({ pool, scope, isBehind }) =>
      !pool.empty || isBehind ||
      (!!scope && (scope.finished || scope.pendingWeight > 0)),
    standing: ({ journal, log, scope }) =>
      `${journal.epoch} ${log.blocks} ${scope?.ordering.round}`,
  },
  certifying: {
    isWaiting: ({ finality, log }) => (finality.reached?.checkpoint.blocks ?? 0) < log.blocks,
    standing: ({ finality }) => `${finality.reached?.checkpoint.blocks}`,
  },
  queue: { isWaiting: ({ pool }) => pool.count > 0, standing: ({ pool }) => pool.front },
} as const satisfies Record<string, Work>;

export interface Stall {
  readonly work: keyof typeof WORK;
  readonly seconds: number;
}

/** Judges health by whether waiting work advances, whatever the peers and the bus claim. */
export class Progress {
  readonly #still = new Map<Stall["work"], { standing: string; beats: number }>();

  constructor(readonly node: Node) {}

  /** Once a second. Beats are counted, so that a pause of this process is no stall. */
  beat(): void {
    for (const work of Object.keys(WORK) as Stall["work"][]) {
      if (this.#isStill(work)) this.#still.get(work)!.beats++;
      else if (!WORK[work].isWaiting(this.node)) this.#still.delete(work);
      else this.#still.set(work, { standing: WORK[work].standing(this.node), beats: 0 });
    }
  }

  get stall(): Stall | undefined {
    const limit = STALL_SECONDS + 4 * this.node.peers.quorumRoundTripMs / 1000;
    for (const work of Object.keys(WORK) as Stall["work"][]) {
      const seconds = this.#still.get(work)?.beats ?? 0;
      if (seconds >= limit && this.#isStill(work)) return { work, seconds };
    }
    return undefined;
  }

  #isStill(work: Stall["work"]): boolean {
    const { isWaiting, standing } = WORK[work];
    return isWaiting(this.node) && this.#still.get(work)?.standing === standing(this.node);
  }
}
