import { assign, fromPromise, setup } from "xstate";
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { type Batch, fitToWindow, hasEpochEnded } from "../../../protocol/dag/ordering.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";
import type { Unit } from "../store.ts";
import { Coin, type Obtained } from "./coin.ts";

export type VoterEvent =
  | { type: "start" }
  | { type: "grown" }
  | { type: "obtained" }
  | From<EpochMessage, "secret">;

interface Context {
  readonly scope: Scope;
  readonly coin: Coin;
  /** What the last try at a head gave. */
  readonly batch: Batch<Unit> | undefined;
}

function isLastHead({ committee, ordering, epoch, orderedWeight }: Scope): boolean {
  return epoch === 0 || hasEpochEnded(committee, ordering.round, orderedWeight);
}

function output(context: Context): void {
  const { scope } = context;
  const { node, store, epoch } = scope;
  const { head, units } = context.batch!;
  for (const unit of units) scope.orderedWeight += unit.weight;
  scope.finished = isLastHead(scope);
  node.counters.heads++;
  node.counters.headRounds += store.dag.height - head.round;
  if (epoch === 0) return scope.mail.post("setup", { type: "head", head });
  const carriers = fitToWindow(scope.committee, scope.orderedWeight, units);
  for (const unit of carriers) scope.unordered.delete(unit);
  if (carriers.some((unit) => unit.creator === node.me)) node.ownOrderedMs = node.nowMs;
  if (carriers.length === 0 && !scope.finished) return;
  const payloads = carriers.map((unit) => () => store.transactionsOf(unit));
  const closing = scope.finished ? NO_BYTES : undefined;
  node.mail.post("ledger", {
    type: "batch",
    batch: { epoch, round: head.round, payloads, closing },
  });
  node.dispatcher.enqueue(() => carriers.forEach((unit) => store.release(unit)));
}

/** The paper's OrderUnits: chooses each round's head by virtual voting, and outputs its batch. */
export const voter = setup({
  types: { input: {} as Scope, context: {} as Context, events: {} as VoterEvent },
  actors: {
    combineShares: fromPromise<Obtained, Coin>(({ input: coin }) =>
      coin.combine(coin.combinable()!)
    ),
    checkSecret: fromPromise<Obtained, Coin>(({ input: coin }) => coin.check(coin.offered()!)),
  },
  guards: {
    isDagHighEnough: ({ context }) => context.scope.ordering.isHighEnough,
    hasHead: ({ context }) => context.batch !== undefined,
    isLastHead: ({ context }) => context.scope.finished,
    wantsSecret: ({ context }) => context.scope.wanted.size > 0,
    hasEnoughShares: ({ context }) => context.coin.combinable() !== undefined,
    hasOffer: ({ context }) => context.coin.offered() !== undefined,
  },
  actions: {
    chooseHead: assign(({ context: { scope } }) => {
      scope.wanted.clear();
      const batch = scope.ordering.next();
      if (batch) scope.wanted.clear();
      return { batch };
    }),
    outputBatch: ({ context }) => output(context),
    keepSecret: ({ context: { scope } }, { id, signature }: Obtained) => {
      if (signature) {
        scope.store.write({ type: "secret", id, signature });
        scope.node.counters.secrets++;
      }
      scope.mail.post("voter", { type: "obtained" });
      scope.mail.post("creator", { type: "grown" });
    },
    callRepair: ({ context }) => context.scope.mail.post("repair", { type: "blocked" }),
  },
}).createMachine({
  id: "voter",
  context: ({ input: scope }) => ({ scope, coin: new Coin(scope), batch: undefined }),
  initial: "awaitingUnits",
  on: { secret: { actions: ({ context, event }) => context.coin.offer(event) } },
  states: {
    awaitingUnits: {
      on: {
        start: "voting",
        grown: { guard: "isDagHighEnough", target: "voting" },
        obtained: "voting",
      },
    },
    voting: {
      entry: "chooseHead",
      always: [
        { guard: "hasHead", target: "headChosen" },
        { guard: "wantsSecret", target: "needingSecret" },
        { target: "awaitingUnits" },
      ],
    },
    headChosen: {
      entry: "outputBatch",
      always: [{ guard: "isLastHead", target: "finished" }, {
        guard: "isDagHighEnough",
        target: "voting",
      }, { target: "awaitingUnits" }],
    },
    needingSecret: {
      initial: "choosing",
      states: {
        choosing: {
          always: [
            { guard: "hasEnoughShares", target: "combiningShares" },
            { guard: "hasOffer", target: "checkingPeersSecret" },
            { target: "awaitingShares" },
          ],
        },
        awaitingShares: {
          entry: "callRepair",
          always: { guard: "hasOffer", target: "checkingPeersSecret" },
          on: { grown: "#voter.voting" },
        },
        combiningShares: {
          invoke: {
            src: "combineShares",
            input: ({ context }) => context.coin,
            onDone: {
              target: "#voter.awaitingUnits",
              actions: { type: "keepSecret", params: ({ event }) => event.output },
            },
          },
        },
        checkingPeersSecret: {
          invoke: {
            src: "checkSecret",
            input: ({ context }) => context.coin,
            onDone: {
              target: "#voter.awaitingUnits",
              actions: { type: "keepSecret", params: ({ event }) => event.output },
            },
          },
        },
      },
    },
    finished: {},
  },
});
