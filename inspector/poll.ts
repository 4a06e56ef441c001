// Asks for what the open tab shows, one request at a time.
import { fetchJson, view } from "./api.ts";
import { roundsThatFit } from "./figures/dag.ts";
import type {
  Actors,
  ActorView,
  Changes,
  DagView,
  ElectionView,
  Overview,
  Process,
} from "./model.ts";
import {
  HISTORY_MS,
  NOTHING_VIEWED,
  processOf,
  runningMembers,
  type Sample,
  SETUP_ROUNDS,
  type State,
  state,
  update,
} from "./state.ts";

const INTERVAL_MS = 350;
const SAMPLE_MS = 1000;

/** Counts the user's moves, so that an answer to an older question is dropped. */
let moves = 0;
let wake = (): void => {};
/** The overview at the last sample. */
let sampled: Overview | undefined;
let hadControls = false;

/** A change after which the page needs other data. */
export function move(change: Partial<State>): void {
  moves++;
  update(change);
  wake();
}

export function showValidator(validator: number): void {
  sampled = undefined;
  move({ ...NOTHING_VIEWED, validator });
}

export function actorsIn(actor: ActorView): ActorView[] {
  return [actor, ...actor.children.flatMap(actorsIn)];
}

function withSample(now: Overview): Partial<State> {
  const before = sampled;
  const elapsedMs = now.atMs - (before?.atMs ?? Infinity);
  if (elapsedMs >= 0 && elapsedMs < SAMPLE_MS) return {};
  sampled = now;
  // A validator that has restarted counts from zero.
  if (!before || elapsedMs < 0) return { history: [], stuckMs: 0 };
  const ordered = now.status.length - before.status.length;
  const timed = now.latency.count - before.latency.count;
  const sample: Sample = {
    atMs: now.atMs,
    perSecond: Math.max(0, ordered) * 1000 / elapsedMs,
    latencyMs: timed > 0 ? (now.latency.sumMs - before.latency.sumMs) / timed : undefined,
    queued: now.status.queue.transactions,
  };
  const isStuck = ordered === 0 && before.status.queue.transactions > 0 && sample.queued > 0;
  return {
    history: [...state.history.filter(({ atMs }) => now.atMs - atMs <= HISTORY_MS), sample],
    stuckMs: isStuck ? state.stuckMs + elapsedMs : 0,
  };
}

async function dagData(): Promise<Partial<State>> {
  const { window, selection } = state.tab === "dag" ? state : NOTHING_VIEWED;
  const dag = await view<DagView | null>("dag", { ...window, rounds: roundsThatFit() });
  const election = selection && await view<ElectionView | null>("election", { ...selection });
  return { dag: dag ?? state.dag, election: election ?? state.election };
}

/** A pause takes every trace along, so that all of them can be stepped through later. */
async function actorData(): Promise<Partial<State>> {
  const { isPaused, actorKey } = state;
  if (isPaused && state.actors?.traces.every(({ steps }) => steps)) return {};
  const charts = state.charts ?? await view("charts");
  const actors = await view<Actors>("actors", { steps: isPaused ? "*" : actorKey });
  return {
    charts,
    actors,
    lasting: new Set(state.actors && actorsIn(state.actors.tree).map(({ key }) => key)),
    trace: actors.traces.find(({ key }) => key === actorKey) ?? state.trace,
  };
}

async function tabData(): Promise<Partial<State>> {
  if (state.tab === "actors") return await actorData();
  if (state.tab !== "setup") return await dagData();
  const setupDag = await view<DagView | null>("dag", { epoch: 0, to: 0, rounds: SETUP_ROUNDS });
  return { setup: await view("setup"), setupDag: setupDag ?? undefined };
}

/** Where the controls cannot be reached, as through a tunnel, the page does without them. */
async function findControls(url: string | undefined, validator: number): Promise<void> {
  if (!url || !["127.0.0.1", "localhost"].includes(location.hostname)) return;
  const processes = await fetchJson<Process[]>(`${url}/processes`).catch(() => undefined);
  if (processes) update({ controlUrl: url, processes, validator });
}

async function pollControls(url: string): Promise<void> {
  const changes = await fetchJson<Changes>(`${url}/changes`);
  update({ changes, processes: await fetchJson(`${url}/processes`) });
  const [viewed, [other]] = [processOf(state.validator), runningMembers()];
  const isGone = !viewed || (viewed.role === "retired" && !viewed.running);
  if (isGone && other !== undefined) showValidator(other);
}

async function poll(): Promise<void> {
  try {
    if (state.controlUrl) await pollControls(state.controlUrl);
  } catch {
    sampled = undefined;
    return update({
      ...NOTHING_VIEWED,
      controlUrl: undefined,
      processes: undefined,
      changes: undefined,
    });
  }
  const asked = moves;
  const keep = (change: Partial<State>): void => void (asked === moves && update(change));
  try {
    const overview = await view<Overview>("overview");
    if (!state.controlUrl && (!state.overview || state.failure)) {
      // A network that was started again has new controls, which this page's policy does not name.
      if (hadControls && overview.controlUrl) return location.reload();
      await findControls(overview.controlUrl, overview.status.validator);
      hadControls = state.controlUrl !== undefined;
    }
    if (asked === moves) update({ overview, failure: undefined, ...withSample(overview) });
    keep(await tabData());
  } catch (error) {
    keep({ failure: (error as Error).message });
  }
}

/** A hidden page asks for nothing, so the validator stops recording. */
export async function pollForever(): Promise<never> {
  while (true) {
    const asked = moves;
    if (!document.hidden) await poll();
    if (asked !== moves) continue;
    await new Promise<void>((resolve) => {
      wake = resolve;
      setTimeout(resolve, INTERVAL_MS);
    });
  }
}
