import { and, assign, fromPromise, not, setup } from "xstate";
import { roundNonce } from "../../../protocol/beacon/nonce.ts";
import { isFirstAfterHandover } from "../../../protocol/change/handover.ts";
import { canUpgrade, CONSENT, holdsConsent } from "../../../protocol/consent.ts";
import { hasEpochEnded } from "../../../protocol/dag/ordering.ts";
import { chooseParents } from "../../../protocol/dag/parents.ts";
import { createUnit, type UnitDraft } from "../../../protocol/dag/unit.ts";
import { present, safetyInvariant } from "../../../protocol/errors.ts";
import { HOLD_MS } from "../../../protocol/log/pool.ts";
import { countOf, type Identified, NO_TRANSACTIONS } from "../../../protocol/log/transaction.ts";
import type { CreatorEvent } from "../events.ts";
import type { Unit } from "../store.ts";
import type { CreatorInput } from "./input.ts";
import { delayMs, isFarAboveHeads, isWorthLeavingEmpty, isWorthWaiting } from "./pacing.ts";

/** In `rbc` mode, how many own units may be on their way at once. */
const UNDELIVERED_UNITS = 4;

interface Context {
  readonly shared: CreatorInput;
  /** When the last unit was created. */
  readonly createdMs: number | undefined;
}

function nextRound({ store, me }: CreatorInput): number {
  return store.dag.chainLength(me);
}

function parentsOf(shared: CreatorInput): Unit[] {
  const { dag, forks } = shared.store;
  return chooseParents(dag, nextRound(shared), (creator) => forks.bans.has(creator));
}

function hasQuorumBelow(shared: CreatorInput): boolean {
  const { store, committee, mode } = shared;
  const round = nextRound(shared);
  const oldest = store.dag.top(shared.me, round + 1 - UNDELIVERED_UNITS);
  if (mode === "rbc" && oldest && !oldest.delivery) return false;
  return round === 0 ||
    parentsOf(shared).filter((parent) => parent.round === round - 1).length >= committee.quorum;
}

function consents({ upgrade, committee, epoch }: CreatorInput): boolean {
  return committee.protocol === 1 && upgrade.consents && canUpgrade(committee, epoch);
}

/** Each of these is over with the epoch, so an idle network does not spin while consent is lacking. */
function isUpgradeWaiting(shared: CreatorInput): boolean {
  const { committee, epoch, store: { dag }, voting, log, me } = shared;
  if (committee.protocol > 1) return false;
  const first = dag.top(me, 1);
  return (consents(shared) && !(first && holdsConsent(first.header))) ||
    (canUpgrade(committee, epoch) && voting.consents.size >= committee.quorum) ||
    // It has copied the closing block, and can sign that only once it has ordered as far.
    log.hasClosed(epoch);
}

/**
 * The units that give an early head do not settle a variant of it that this validator lacked. A peer
 * that holds one may need a unit two rounds above `headDistance`, and so a quorum in each round below.
 */
function hasMadeAllUnits(shared: CreatorInput): boolean {
  const { voting: { finished, ordering }, rules } = shared;
  const lastHeadRound = ordering.round - 1;
  return finished &&
    (!rules.hasEarlyHead || nextRound(shared) >= lastHeadRound + rules.headDistance + 2);
}

function hasReason(shared: CreatorInput): boolean {
  const { store, epoch } = shared;
  if (store.dag.height >= nextRound(shared)) return true;
  if (shared.voting.finished) return false;
  return (shared.pool.hasWork(shared.nowMs - HOLD_MS) && shared.pace.hasRoom) ||
    shared.voting.pendingWeight > 0 ||
    shared.pace.isHeadAwaited(epoch, shared.voting.ordering.round) ||
    epoch === 0 ||
    isUpgradeWaiting(shared) ||
    !shared.notePool.empty || isFirstAfterHandover(shared.committee, epoch) ||
    shared.peers.isAnyObserving(epoch);
}

/** No head that is still open can use the secret, if every head up to its distance is known. */
function needsShare(shared: CreatorInput): boolean {
  const { voting: { ordering }, rules } = shared;
  return shared.keyring.coinKeys?.tossingKey !== undefined &&
    ordering.round <= nextRound(shared) - rules.priorityDistance;
}

/**
 * Units that cannot be ordered soon, or at all, carry no transactions. A first unit always may, or a
 * liar's could claim the whole epoch. A unit takes half the link's window, so that two overlap.
 */
function takeTransactions(shared: CreatorInput, parents: readonly Unit[]): Identified {
  const { committee, epoch, voting, nowMs } = shared;
  const round = nextRound(shared);
  const isPastEnd = voting.finished ||
    (round > 0 && hasEpochEnded(committee, round, voting.orderedWeight + voting.pendingWeight));
  if (isPastEnd || isFarAboveHeads(shared, round) || !shared.pace.hasRoom) return NO_TRANSACTIONS;
  if (shared.pool.hasWork(nowMs - HOLD_MS) && isWorthLeavingEmpty(shared, round, parents)) {
    shared.pace.leftEmpty = { epoch, round, atMs: nowMs };
    return NO_TRANSACTIONS;
  }
  const payload = shared.pool.take(shared.nowMs - HOLD_MS, shared.peers.windowBytes / 2);
  if (countOf(payload) > 0) shared.pace.noteProposal();
  shared.counters.transactionsProposed += countOf(payload);
  return payload;
}

function create(
  shared: CreatorInput,
  parents: readonly Unit[],
  payload: UnitDraft["payload"],
  share?: Uint8Array,
): void {
  const { committee, admission, epoch } = shared;
  const round = nextRound(shared);
  safetyInvariant(
    round === 0 || parents.filter((it) => it.round === round - 1).length >= committee.quorum,
    "a unit stands on a quorum of the round below",
  );
  const unit = createUnit(committee, shared.signer, {
    epoch,
    round,
    parents,
    share: round === 0 && consents(shared) ? CONSENT : share,
    payload,
    nowMs: shared.clock.nowMs(),
    notes: shared.voting.finished ? undefined : shared.notePool.take(epoch, round),
  });
  admission.admitOwn(unit, parents);
  shared.counters.unitsCreated++;
  if (shared.mode === "rbc") shared.mail.post("broadcasts", { type: "own" });
  else shared.send("all", { type: "unit", unit, parents: undefined, delivery: undefined });
  admission.announceGrowth();
  shared.mail.post("creator", { type: "seen" });
}

/** The paper's CreateUnit. */
export const creator = setup({
  types: { input: {} as CreatorInput, context: {} as Context, events: {} as CreatorEvent },
  actors: {
    createShare: fromPromise<Uint8Array[], CreatorInput>(({ input: shared }) =>
      shared.bls(
        "createShares",
        [present(shared.keyring.coinKeys?.tossingKey, "only a key holder makes shares")],
        roundNonce(shared.committee, shared.epoch, nextRound(shared)),
      )
    ),
  },
  guards: {
    mustStop: ({ context: { shared } }) => hasMadeAllUnits(shared) || !shared.journal.maySign,
    hasQuorumBelow: ({ context }) => hasQuorumBelow(context.shared),
    hasReason: ({ context }) => hasReason(context.shared),
    isNeedless: ({ context: { shared } }) => shared.voting.finished && !hasReason(shared),
    isWorthWaiting: ({ context: { shared } }) => isWorthWaiting(shared, nextRound(shared)),
    isSetup: ({ context }) => context.shared.epoch === 0,
    needsShare: ({ context }) => needsShare(context.shared),
  },
  actions: {
    create: ({ context: { shared } }, share: Uint8Array | undefined) => {
      const parents = parentsOf(shared);
      create(shared, parents, takeTransactions(shared, parents), share);
    },
    askSetup: ({ context: { shared } }) =>
      shared.mail.post("setup", {
        type: "compose",
        round: nextRound(shared),
        parents: parentsOf(shared),
      }),
    noteRoundTime: ({ context: { shared, createdMs } }) =>
      createdMs === undefined || shared.pace.noteRound(createdMs),
  },
  delays: { pace: ({ context: { shared } }) => delayMs(shared, nextRound(shared)) },
}).createMachine({
  id: "creator",
  context: ({ input: shared }) => ({ shared, createdMs: undefined }),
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
            { guard: "isNeedless", target: "idle" },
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
            input: ({ context }) => context.shared,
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
              actions: ({ context, event }) => create(context.shared, event.parents, event.payload),
            }],
          },
        },
        // The voter sees the new unit first: it may make the next share, or the next unit, needless.
        created: {
          entry: assign({ createdMs: ({ context }) => context.shared.nowMs }),
          on: { seen: "awaitingQuorum" },
        },
      },
    },
    stopped: {},
  },
});
