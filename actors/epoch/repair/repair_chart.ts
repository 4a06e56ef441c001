import { and, assign, not, or, setup, stateIn } from "xstate";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import type { Waiting } from "../../../protocol/dag/waiting_room.ts";
import type { RepairEvent } from "../events.ts";
import type { RepairInput } from "./input.ts";
import { summaryOf } from "./summary.ts";

const GOSSIP_INTERVAL_MS = 500;
const MAX_RETRY_MS = 2000;
/** How long one peer is followed from answer to answer. A liar may trickle. */
const TURN_MS = 5000;

interface Context {
  readonly shared: RepairInput;
  /** Whom to ask first. */
  readonly hint: number | undefined;
  /** Requests since the DAG or the heads last grew. */
  readonly attempts: number;
  readonly progress: number;
  /** The open head's round when the wait began. */
  readonly openRound: number;
  /** When it last asked for units. Two answers that are on their way at once hold the same ones. */
  readonly askedMs: number;
  readonly gossipedMs: number;
  readonly progressAtAsking: Map<number, number>;
  /** The peer that is sending a long answer part by part, since when, and how long a part takes. */
  readonly source: { readonly peer: number; readonly sinceMs: number; readonly partMs: number };
}

function progressOf({ store, voting: { ordering } }: RepairInput): number {
  return store.dag.units.length + ordering.round;
}

function overdue({ waiting, nowMs, pace }: RepairInput): Readonly<Waiting>[] {
  return waiting.all().filter(({ sinceMs }) => nowMs - sinceMs >= pace.fetchAfterMs / 2);
}

/** Whether a request of that time has had its answer, or will get none. */
function isAnswered(shared: RepairInput, askedMs: number): boolean {
  return shared.nowMs - askedMs >= 2 * shared.peers.quorumLagMs && !shared.downloads.isAwaited;
}

function nextSource(context: Context, from: number): Context["source"] {
  const { shared: { nowMs, peers }, source, askedMs, gossipedMs } = context;
  const partMs = Math.min(TURN_MS, nowMs - Math.max(askedMs, gossipedMs));
  if (from !== source.peer) return { peer: from, sinceMs: nowMs, partMs };
  return nowMs - source.sinceMs < TURN_MS
    ? { ...source, partMs }
    : { peer: peers.random()!, sinceMs: nowMs, partMs };
}

function sendSummary(
  { shared, progressAtAsking }: Context,
  peer: number | undefined,
  minAgeMs: number,
  withWaiting: boolean,
): void {
  if (peer === undefined) return;
  shared.send(peer, { type: "summary", summary: summaryOf(shared, minAgeMs, withWaiting) });
  progressAtAsking.set(peer, progressOf(shared));
  if (shared.ledger.isBehind) shared.downloads.begin(peer);
}

/** A summary fetches what fills empty slots. A unit that builds on a fork needs more than that. */
function fetchMissing(context: Context): void {
  const { shared, hint, attempts } = context;
  const { committee, store: { dag, forks } } = shared;
  const stuck = overdue(shared);
  // The first try goes to whoever sent the newest of them: the oldest may be a liar's for good.
  const likely = attempts === 0 ? hint ?? stuck.at(-1)?.from : undefined;
  sendSummary(context, likely ?? shared.peers.random(), shared.pace.fetchAfterMs / 2, true);
  for (const { unit, parents, from } of stuck) {
    const found = resolveParents(committee, dag, unit.header, parents);
    if (found.type !== "mismatch" && found.type !== "variants") continue;
    const peer = attempts % 2 === 0 ? from : shared.peers.random() ?? from;
    if (found.type === "mismatch") {
      shared.send(peer, { type: "wantLinks", hash: unit.hash, count: 1 });
    } else {
      // A banned creator's variants come with the alerts that pledge them.
      const hashes = found.others.filter((it) => !forks.bans.has(it.creator)).map((it) => it.hash);
      if (hashes.length > 0) shared.send(peer, { type: "wantUnits", hashes });
    }
  }
}

const ASK = ["countAttempt", "fetchMissing", "noteAsked", "dropHint"] as const;

/** Fetches what is missing, gossips with random peers, and answers theirs. */
export const repair = setup({
  types: { input: {} as RepairInput, context: {} as Context, events: {} as RepairEvent },
  guards: {
    isStuck: ({ context: { shared, hint, openRound } }) =>
      hint !== undefined || overdue(shared).length > 0 ||
      (shared.voting.wanted.size > 0 && shared.voting.ordering.round === openRound),
    isAnswerDue: ({ context }) => isAnswered(context.shared, context.askedMs),
    isGossipDue: ({ context }) => isAnswered(context.shared, context.gossipedMs),
    isFromSource: ({ context, event }) => "from" in event && event.from === context.source.peer,
    isPartDue: ({ context: { shared, source, askedMs } }) =>
      shared.nowMs - askedMs >= shared.pace.fetchAfterMs + 2 * source.partMs &&
      !shared.downloads.isAwaited,
    isBlocked: ({ context: { shared } }) =>
      shared.waiting.size > 0 || shared.voting.wanted.size > 0,
    // Following a peer holds gossip back, so it must not be a liar's for the asking.
    hasProgressed: ({ context: { shared, progressAtAsking }, event }) =>
      "from" in event && progressOf(shared) > (progressAtAsking.get(event.from) ?? Infinity),
    hasUnits: ({ context }) => context.shared.store.dag.height >= 0,
  },
  actions: {
    gossip: ({ context }) => {
      const { peers, pace: { fetchAfterMs } } = context.shared;
      sendSummary(context, peers.random(), GOSSIP_INTERVAL_MS + 2 * fetchAfterMs, false);
    },
    fetchMissing: ({ context }) => fetchMissing(context),
    noteAsked: assign({ askedMs: ({ context }) => context.shared.nowMs }),
    noteGossip: assign({ gossipedMs: ({ context }) => context.shared.nowMs }),
    followSource: assign(({ context, event }) => {
      const source = nextSource(context, "from" in event ? event.from : context.source.peer);
      context.progressAtAsking.clear();
      return { source, hint: source.peer, attempts: 0 };
    }),
    markRound: assign({ openRound: ({ context }) => context.shared.voting.ordering.round }),
    countAttempt: assign(({ context: { shared, attempts, progress } }) => ({
      attempts: progressOf(shared) > progress ? 0 : attempts + 1,
      progress: progressOf(shared),
    })),
    takeHint: assign({
      hint: ({ context, event }) => event.type === "behind" ? event.peer : context.hint,
    }),
    dropHint: assign({ hint: undefined }),
  },
  delays: {
    patience: ({ context: { shared, attempts } }) =>
      Math.min(MAX_RETRY_MS, shared.pace.fetchAfterMs * 2 ** attempts),
  },
}).createMachine({
  id: "repair",
  context: ({ input: shared }) => ({
    shared,
    hint: undefined,
    attempts: 0,
    progress: -1,
    openRound: 0,
    askedMs: -Infinity,
    gossipedMs: -Infinity,
    progressAtAsking: new Map(),
    source: { peer: -1, sinceMs: 0, partMs: 0 },
  }),
  type: "parallel",
  states: {
    fetching: {
      initial: "whole",
      on: {
        // The peer has more right now, so there is nothing to wait for.
        more: { guard: "hasProgressed", target: ".following", actions: "followSource" },
      },
      states: {
        whole: {
          entry: assign({ attempts: 0, progress: -1 }),
          always: { guard: "isBlocked", target: "waiting" },
          on: {
            blocked: { guard: "isBlocked", target: "waiting" },
            behind: { target: "waiting", actions: "takeHint" },
          },
        },
        waiting: {
          entry: "markRound",
          on: { behind: { actions: "takeHint" } },
          after: {
            patience: [
              { guard: and(["isStuck", "isAnswerDue"]), target: "asking" },
              { guard: or(["isStuck", "isBlocked"]), target: "waiting", reenter: true },
              { target: "whole" },
            ],
          },
        },
        asking: { entry: ASK, always: "waiting" },
        following: {
          entry: ASK,
          on: {
            more: [{
              guard: and(["isFromSource", "hasProgressed"]),
              target: "following",
              reenter: true,
              actions: "followSource",
            }, {}],
          },
          initial: "awaitingPart",
          states: {
            awaitingPart: {
              after: {
                patience: [
                  { guard: "isPartDue", target: "#repair.fetching.whole" },
                  { target: "awaitingPart", reenter: true },
                ],
              },
            },
          },
        },
      },
    },
    gossiping: {
      initial: "resting",
      states: {
        resting: {
          after: {
            [GOSSIP_INTERVAL_MS]: [{
              guard: and([not(stateIn({ fetching: "following" })), "isGossipDue"]),
              target: "resting",
              reenter: true,
              actions: ["gossip", "noteGossip"],
            }, { target: "resting", reenter: true }],
          },
          on: {
            start: {
              guard: "hasUnits",
              actions: "gossip",
            },
          },
        },
      },
    },
    serving: {
      on: {
        summary: { actions: ({ context, event }) => context.shared.supplier.answerSummary(event) },
        wantUnits: { actions: ({ context, event }) => context.shared.supplier.serveUnits(event) },
        wantLinks: { actions: ({ context, event }) => context.shared.supplier.serveLinks(event) },
      },
    },
  },
});
