import { and, assign, fromPromise, not, setup } from "xstate";
import { roundNonce } from "../../../protocol/beacon/nonce.ts";
import { hasEpochEnded } from "../../../protocol/dag/ordering.ts";
import { chooseParents } from "../../../protocol/dag/parents.ts";
import { createUnit, type UnitDraft } from "../../../protocol/dag/unit.ts";
import { countOf, type Identified, NO_TRANSACTIONS } from "../../../protocol/log/transaction.ts";
import { HOLD_MS } from "../../mempool/forwarding.ts";
import { admit, announceGrowth } from "../builder/admission.ts";
import type { Scope } from "../state.ts";
import type { Unit } from "../store.ts";
import { delayMs, isFarAboveHeads, isWorthWaiting, noteRoundTime } from "./pacing.ts";

/** In `rbc` mode, how many own units may be on their way at once. */
const UNDELIVERED_UNITS = 4;

export type CreatorEvent =
  | { type: "start" }
  | { type: "grown" }
  /** The other actors have seen the unit that it created last. */
  | { type: "seen" }
  /** Transactions have arrived, the link has room again, or the epoch has become due to end. */
  | { type: "reason" }
  /** From beacon setup: the payload for the parents that it was given. */
  | { type: "composed"; parents: readonly Unit[]; payload: Uint8Array };

interface Context {
  readonly scope: Scope;
  /** When the last unit was created. */
  readonly createdMs: number | undefined;
}

function nextRound({ store, node }: Scope): number {
  return store.dag.chainLength(node.me);
}

function parentsOf(scope: Scope): Unit[] {
  const { dag, forks } = scope.store;
  return chooseParents(dag, nextRound(scope), (creator) => forks.bans.has(creator));
}

function hasQuorumBelow(scope: Scope): boolean {
  const { store, node, committee, mode } = scope;
  const round = nextRound(scope);
  const oldest = store.dag.top(node.me, round + 1 - UNDELIVERED_UNITS);
  if (mode === "rbc" && oldest && !oldest.delivery) return false;
  return round === 0 ||
    parentsOf(scope).filter((parent) => parent.round === round - 1).length >= committee.quorum;
}

function hasReason(scope: Scope): boolean {
  const { node, store, epoch } = scope;
  return store.dag.height >= nextRound(scope) ||
    (node.pool.hasWork(node.nowMs - HOLD_MS) && node.hasRoom) ||
    scope.pendingWeight > 0 ||
    epoch === 0 ||
    node.peers.others.some((peer) => peer.claims.silentUntil > epoch && node.peers.isUp(peer));
}

/** No head that is still open can use the secret, if every head up to its distance is known. */
function needsShare(scope: Scope): boolean {
  const { ordering, rules, node } = scope;
  return node.coinKeys?.tossingKey !== undefined &&
    ordering.round <= nextRound(scope) - rules.priorityDistance;
}

/**
 * Units that cannot be ordered soon, or at all, carry no transactions. A first unit always may, or a
 * liar's could claim the whole epoch. A unit takes half the link's window, so that two overlap.
 */
function takeTransactions(scope: Scope): Identified {
  const { node, committee } = scope;
  const round = nextRound(scope);
  const isPastEnd = round > 0 &&
    hasEpochEnded(committee, round, scope.orderedWeight + scope.pendingWeight);
  if (isPastEnd || isFarAboveHeads(scope, round) || !node.hasRoom) return NO_TRANSACTIONS;
  const payload = node.pool.take(node.nowMs - HOLD_MS, node.peers.windowBytes / 2);
  if (countOf(payload) > 0) node.ownProposedMs = node.nowMs;
  node.counters.transactionsProposed += countOf(payload);
  return payload;
}

function create(
  scope: Scope,
  parents: readonly Unit[],
  payload: UnitDraft["payload"],
  share?: Uint8Array,
): void {
  const { committee, node, epoch } = scope;
  const round = nextRound(scope);
  const unit = createUnit(committee, node.signer, { epoch, round, parents, share, payload });
  admit(scope, unit, parents, { own: true });
  node.counters.unitsCreated++;
  if (scope.mode === "rbc") scope.mail.post("broadcasts", { type: "own" });
  else scope.send("all", { type: "unit", unit, parents: undefined, delivery: undefined });
  announceGrowth(scope);
  scope.mail.post("creator", { type: "seen" });
}

/** The paper's CreateUnit. */
export const creator = setup({
  types: { input: {} as Scope, context: {} as Context, events: {} as CreatorEvent },
  actors: {
    createShare: fromPromise<Uint8Array[], Scope>(({ input: scope }) =>
      scope.node.ports.bls(
        "createShares",
        [scope.node.coinKeys!.tossingKey!],
        roundNonce(scope.committee, scope.epoch, nextRound(scope)),
      )
    ),
  },
  guards: {
    mustStop: ({ context: { scope } }) => scope.finished || !scope.node.maySign,
    hasQuorumBelow: ({ context }) => hasQuorumBelow(context.scope),
    hasReason: ({ context }) => hasReason(context.scope),
    isWorthWaiting: ({ context: { scope } }) => isWorthWaiting(scope, nextRound(scope)),
    isSetup: ({ context }) => context.scope.epoch === 0,
    needsShare: ({ context }) => needsShare(context.scope),
  },
  actions: {
    create: ({ context: { scope } }, share: Uint8Array | undefined) =>
      create(scope, parentsOf(scope), takeTransactions(scope), share),
    askSetup: ({ context: { scope } }) =>
      scope.mail.post("setup", {
        type: "compose",
        round: nextRound(scope),
        parents: parentsOf(scope),
      }),
    noteRoundTime: ({ context: { scope, createdMs } }) => noteRoundTime(scope.node, createdMs),
  },
  delays: { pace: ({ context: { scope } }) => delayMs(scope, nextRound(scope)) },
}).createMachine({
  id: "creator",
  context: ({ input: scope }) => ({ scope, createdMs: undefined }),
  initial: "starting",
  states: {
    starting: { on: { start: "creating" } },
    creating: {
      always: { guard: "mustStop", target: "stopped" },
      initial: "awaitingQuorum",
      states: {
        awaitingQuorum: {
          always: { guard: "hasQuorumBelow", target: "idle", actions: "noteRoundTime" },
        },
        idle: {
          always: [
            { guard: and(["hasReason", "isWorthWaiting"]), target: "pacing" },
            { guard: "hasReason", target: "ready" },
          ],
        },
        pacing: {
          always: { guard: not("isWorthWaiting"), target: "ready" },
          after: { pace: "ready" },
        },
        ready: {
          always: [
            { guard: "mustStop", target: "#creator.stopped" },
            // A ban may have taken a parent away.
            { guard: not("hasQuorumBelow"), target: "awaitingQuorum" },
            { guard: "isSetup", target: "composing" },
            { guard: "needsShare", target: "signingShare" },
            { target: "created", actions: { type: "create", params: undefined } },
          ],
        },
        signingShare: {
          invoke: {
            src: "createShare",
            input: ({ context }) => context.scope,
            onDone: [
              { guard: "mustStop", target: "#creator.stopped" },
              { guard: not("hasQuorumBelow"), target: "awaitingQuorum" },
              {
                target: "created",
                actions: { type: "create", params: ({ event }) => event.output[0] },
              },
            ],
          },
        },
        composing: {
          entry: "askSetup",
          on: {
            composed: [{ guard: "mustStop", target: "#creator.stopped" }, {
              target: "created",
              actions: ({ context, event }) => create(context.scope, event.parents, event.payload),
            }],
          },
        },
        // The voter sees the new unit first: it may make the next share, or the next unit, needless.
        created: {
          entry: assign({ createdMs: ({ context }) => context.scope.node.nowMs }),
          on: { seen: "awaitingQuorum" },
        },
      },
    },
    stopped: {},
  },
});
