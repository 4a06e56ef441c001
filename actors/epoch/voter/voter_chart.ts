import { assign, fromPromise, setup } from "xstate";
import { present } from "../../../protocol/errors.ts";
import { timeBelow } from "../../../protocol/time.ts";
import type { VoterEvent } from "../events.ts";
import { Coin, type Obtained } from "./coin.ts";
import type { VoterInput } from "./input.ts";
import type { CarriedBatch } from "./voting.ts";

interface Context {
  readonly shared: VoterInput;
  readonly coin: Coin;
  /** What the last try at a head gave. */
  readonly batch: CarriedBatch | undefined;
}

function output(shared: VoterInput, { head, carriers, notes }: CarriedBatch): void {
  const { store, voting: { finished, nextProtocol: next }, committee, counters, epoch, me } =
    shared;
  counters.heads++;
  counters.headRounds += store.dag.height - head.round;
  if (epoch === 0) return shared.mail.post("setup", { type: "head", head });
  if (carriers.length === 0 && notes.length === 0 && !finished) return;
  const batch = {
    protocol: committee.protocol,
    epoch,
    round: head.round,
    clockMs: timeBelow(committee.f, head.round, head.parents),
    payloads: carriers.map((unit) => () => store.transactionsOf(unit)),
    notes,
    holdsOwn: carriers.some((unit) => unit.creator === me),
    closing: finished ? { next } : undefined,
  };
  shared.validatorMail.post("ledger", { type: "batch", batch });
  shared.dispatcher.enqueue(() => carriers.forEach((unit) => store.release(unit)));
}

/** The paper's OrderUnits: chooses each round's head by virtual voting, and outputs its batch. */
export const voter = setup({
  types: { input: {} as VoterInput, context: {} as Context, events: {} as VoterEvent },
  actors: {
    combineShares: fromPromise<Obtained, Coin>(({ input: coin }) =>
      coin.combine(coin.combinable()!)
    ),
    checkSecret: fromPromise<Obtained, Coin>(({ input: coin }) => coin.check(coin.offered()!)),
  },
  guards: {
    isDagHighEnough: ({ context }) => context.shared.voting.ordering.isHighEnough,
    hasHead: ({ context }) => context.batch !== undefined,
    isLastHead: ({ context }) => context.shared.voting.finished,
    wantsSecret: ({ context }) => context.shared.voting.wanted.size > 0,
    hasEnoughShares: ({ context }) => context.coin.combinable() !== undefined,
    hasOffer: ({ context }) => context.coin.offered() !== undefined,
  },
  actions: {
    chooseHead: assign({ batch: ({ context }) => context.shared.voting.next() }),
    outputBatch: ({ context: { shared, batch } }) =>
      output(shared, present(batch, "a head is chosen")),
    keepSecret: ({ context: { shared } }, { id, signature }: Obtained) => {
      if (signature) {
        shared.store.noteSecret(id, signature);
        shared.counters.secrets++;
      }
      shared.mail.post("voter", { type: "obtained" });
      shared.mail.post("creator", { type: "grown" });
    },
    callRepair: ({ context }) => context.shared.mail.post("repair", { type: "blocked" }),
  },
}).createMachine({
  id: "voter",
  context: ({ input: shared }) => ({ shared, coin: new Coin(shared), batch: undefined }),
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
