// All that the page shows. Views read it; `update` changes it and draws again.
import type {
  Actors,
  Changes,
  Chart,
  DagView,
  ElectionView,
  Overview,
  Process,
  Provenance,
  SetupView,
  Trace,
} from "./model.ts";

export const TABS = { overview: "Overview", dag: "DAG", actors: "Actors", setup: "Setup" } as const;
export type Tab = keyof typeof TABS;

export const HISTORY_MS = 60_000;
/** Setup most often ends with the shares of round 10. */
export const SETUP_ROUNDS = 12;

/** The rates between two overviews. */
export interface Sample {
  readonly atMs: number;
  readonly perSecond: number;
  readonly latencyMs: number | undefined;
  readonly queued: number;
}

/** A transaction sent from this page. */
export interface Journey {
  readonly validator: number;
  readonly position?: number;
  readonly elapsedMs?: number;
  readonly provenance?: Provenance;
  readonly error?: string;
}

export interface Selection {
  readonly epoch: number;
  readonly round: number;
  readonly id: string;
}

/** What belongs to the validator on view. */
export interface Viewed {
  overview: Overview | undefined;
  /** Why it does not answer. */
  failure: string | undefined;
  history: readonly Sample[];
  /** For how long transactions have waited while the log stood still. */
  stuckMs: number;
  journey: Journey | undefined;
  dag: DagView | undefined;
  /** Unset while the DAG is followed live. */
  window: { readonly epoch: number; readonly to: number } | undefined;
  selection: Selection | undefined;
  election: ElectionView | undefined;
  actors: Actors | undefined;
  /** The keys that the tree held the time before. */
  lasting: ReadonlySet<string>;
  actorKey: string;
  trace: Trace | undefined;
  isPaused: boolean;
  /** The index of the step on view, while paused. */
  step: number | undefined;
  setup: SetupView | undefined;
  setupDag: DagView | undefined;
}

export interface State extends Viewed {
  tab: Tab;
  /** These five are set on the local network alone. */
  controlUrl: string | undefined;
  processes: readonly Process[] | undefined;
  changes: Changes | undefined;
  /** Why the controls have refused the last request. */
  refusal: string | undefined;
  validator: number | undefined;
  isStreaming: boolean;
  charts: readonly Chart[] | undefined;
}

export const NOTHING_VIEWED: Viewed = {
  overview: undefined,
  failure: undefined,
  history: [],
  stuckMs: 0,
  journey: undefined,
  dag: undefined,
  window: undefined,
  selection: undefined,
  election: undefined,
  actors: undefined,
  lasting: new Set(),
  // A small chart, whose words a newcomer knows and whose events they can cause.
  actorKey: "validator/mempool",
  trace: undefined,
  isPaused: false,
  step: undefined,
  setup: undefined,
  setupDag: undefined,
};

export const state: State = {
  ...NOTHING_VIEWED,
  tab: "overview",
  controlUrl: undefined,
  processes: undefined,
  changes: undefined,
  refusal: undefined,
  validator: undefined,
  isStreaming: false,
  charts: undefined,
};

export function processOf(number: number | undefined): Process | undefined {
  return state.processes?.find(({ validator }) => validator === number);
}

export function runningMembers(): number[] {
  return state.processes?.filter(({ role, running }) => running && role === "member").map((
    { validator },
  ) => validator) ?? [];
}

export const changes: EventTarget = new EventTarget();

export function update(change: Partial<State> = {}): void {
  Object.assign(state, change);
  changes.dispatchEvent(new Event("change"));
}
