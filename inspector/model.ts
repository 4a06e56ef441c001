// What the routes under /inspector/ answer. The page and its server change together.
// Validators are named by their numbers throughout, never by their ranks.
import type { Counters, Status } from "../actors/api.ts";

export interface Overview {
  readonly format: "aleph-inspector/1";
  readonly atMs: number;
  readonly status: Status;
  readonly f: number;
  readonly quorum: number;
  readonly counters: Counters;
  /** Totals over the transactions submitted to this validator, from submission to position. */
  readonly latency: { readonly count: number; readonly sumMs: number };
  /** Those whose units this epoch no longer admits. */
  readonly banned: readonly number[];
  /** Those that sign nothing for now, because their disks lost something that they signed. */
  readonly observers: readonly number[];
  /** Those that a change under way would add, and those that left a short while ago. */
  readonly guests: readonly Guest[];
  readonly evidence: readonly ForkView[];
  readonly latest: readonly EntryView[];
  /** The local network's control server. */
  readonly controlUrl: string | undefined;
}

export interface Guest {
  readonly validator: number;
  readonly hasLeft: boolean;
  /** The log length that it last claimed. */
  readonly length: number;
}

export interface ForkView {
  readonly forker: number;
  readonly epoch: number;
  readonly round: number;
  readonly units: readonly string[];
}

export interface EntryView {
  readonly position: number;
  readonly timeMs: number | undefined;
  readonly bytes: number;
  /** The start of its data. */
  readonly text: string;
}

/** How an entry came into the log. */
export interface Provenance {
  readonly epoch: number;
  readonly headRound: number;
  readonly timeMs: number | undefined;
  /** Unknown once the epoch's DAG is pruned. */
  readonly unit: Pick<UnitView, "id" | "creator" | "round"> | undefined;
}

export interface Chart {
  readonly about: string;
  readonly root: ChartState;
}

export interface ChartState {
  /** The machine's id and the keys down to this state, joined by dots. */
  readonly id: string;
  readonly key: string;
  readonly type: "atomic" | "compound" | "parallel" | "final" | "history";
  readonly initial: string | undefined;
  readonly entry: readonly string[];
  readonly exit: readonly string[];
  readonly invokes: readonly { readonly id: string; readonly src: string }[];
  readonly transitions: readonly ChartTransition[];
  readonly states: readonly ChartState[];
}

export interface ChartTransition {
  readonly id: string;
  readonly kind: "on" | "always" | "after" | "done" | "error";
  /** The event, the delay, or the id of the invoked actor. */
  readonly name: string;
  readonly guard: string | undefined;
  readonly actions: readonly string[];
  readonly targets: readonly string[];
  readonly reenter: boolean;
}

/** Which validators have been heard, and how many are needed. */
export interface Count {
  readonly among: readonly number[];
  readonly heard: readonly number[];
  readonly needed: number;
}

export type Facts = Readonly<Record<string, string | number | boolean | Count>>;

export interface ActorView {
  readonly id: string;
  /** Names its trace. */
  readonly key: string;
  readonly chart: string;
  readonly status: string;
  /** The ids of its innermost active states. */
  readonly active: readonly string[];
  readonly facts: Facts;
  readonly restarts: number;
  readonly lastError: string | undefined;
  readonly children: readonly ActorView[];
}

/** One microstep in which an actor took a transition. */
export interface Step {
  readonly number: number;
  readonly atMs: number;
  readonly event: string;
  readonly transitions: readonly string[];
  readonly active: readonly string[];
  /** Kept for short-lived actors. */
  readonly facts: Facts | undefined;
}

export interface Trace {
  readonly key: string;
  readonly id: string;
  readonly chart: string;
  /** Set for a short-lived actor. */
  readonly epoch: number | undefined;
  readonly status: string;
  readonly startMs: number;
  readonly lastMs: number;
  /** Left out unless asked for. */
  readonly steps: readonly Step[] | undefined;
}

export interface Actors {
  readonly atMs: number;
  readonly tree: ActorView;
  readonly traces: readonly Trace[];
}

export interface UnitView {
  /** The start of its hash. */
  readonly id: string;
  readonly creator: number;
  readonly round: number;
  /** Indices into the view's units; those below its first round are left out. */
  readonly parents: readonly number[];
  readonly payloadBytes: number;
  /** The round of the head whose batch holds it. */
  readonly batch: number | undefined;
  readonly isHead: boolean;
}

export interface DagView {
  readonly epoch: number;
  /** That epoch's committee, which need not be today's. */
  readonly members: readonly number[];
  readonly height: number;
  readonly from: number;
  readonly to: number;
  /** The lowest round whose head is not known. */
  readonly openRound: number;
  readonly units: readonly UnitView[];
  readonly forks: readonly ForkView[];
}

export interface Ballot {
  readonly id: string;
  readonly creator: number;
  readonly vote: 0 | 1;
  /** How many of its parents in the round below voted 0, and 1. */
  readonly parents: readonly [number, number];
}

export interface VotingRound {
  readonly round: number;
  readonly rule: "sight" | "fixed" | "coin";
  /** Unknown in the first round, which has none, and while the coin is not tossed. */
  readonly common: 0 | 1 | undefined;
  readonly ballots: readonly Ballot[];
}

export interface ElectionView {
  readonly candidate: Pick<UnitView, "id" | "creator" | "round">;
  /** In the candidate's epoch. */
  readonly quorum: number;
  readonly rounds: readonly VotingRound[];
  readonly decision:
    | { readonly bit: 0 | 1; readonly round: number; readonly by: Ballot }
    | undefined;
  /** Whether its round has a head to choose: in setup only one has. */
  readonly isContested: boolean;
  readonly defaultCreator: number | undefined;
  readonly head: Pick<UnitView, "id" | "creator"> | undefined;
}

export interface SetupView {
  /** Where this comes from. After a restart in a later epoch, the log alone is left. */
  readonly source: "dealer" | "dag" | "log";
  /** The first committee, which ran setup. */
  readonly founders: readonly number[];
  readonly height: number;
  readonly boxes: readonly number[];
  readonly votes: readonly {
    readonly voter: number;
    readonly approved: readonly number[];
    readonly complaints: readonly number[];
  }[];
  readonly multiCoins: readonly {
    readonly id: string;
    readonly creator: number;
    readonly dealers: readonly number[];
    readonly isHead: boolean;
  }[];
  readonly chosen: readonly number[] | undefined;
  /** The coin's public key, in hex. */
  readonly groupKey: string | undefined;
}

export type Command = "stop" | "restart" | "fork";

/** A validator of the local network, as its control server sees it. */
export interface Process {
  readonly validator: number;
  readonly url: string;
  /** One that has `left` may still have something to hand on. */
  readonly role: "member" | "joining" | "left" | "retired";
  readonly running: boolean;
  readonly doing: Command | undefined;
  /** Why the last command failed. */
  readonly error: string | undefined;
}

/** A change of committee that the local network's controls have been asked for. */
export interface Attempt {
  /** The members before it. */
  readonly from: readonly number[];
  readonly replaced: number | undefined;
  /** It is over once one of these two is set. */
  readonly newcomer: number | undefined;
  readonly failure: string | undefined;
}

export interface Changes {
  readonly latest: Attempt | undefined;
  /** Why none can be asked for now. */
  readonly obstacle: string | undefined;
}
