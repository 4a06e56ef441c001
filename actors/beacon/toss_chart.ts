import { assign, fromPromise, setup } from "xstate";
import { timedRoundDueMs } from "../../protocol/beacon/nonce.ts";
import type { Combined, Share } from "../../protocol/beacon/threshold.ts";
import { present } from "../../protocol/errors.ts";
import type { From, Message, TossSubject } from "../../protocol/wire/messages.ts";
import type { BeaconInput } from "./input.ts";
import type { ShareMaker } from "./share_maker.ts";

const GIVE_UP_MS = 10_000;

interface Input {
  readonly shared: BeaconInput;
  readonly shares: ShareMaker;
  readonly subject: TossSubject;
}

interface Context extends Input {
  /** In order of arrival, without those found bad. */
  readonly received: readonly Share[];
  /** Each validator is heard once. */
  readonly heard: readonly number[];
  readonly asks: number;
  readonly signature: Uint8Array | undefined;
}

function withShare(
  { received, heard }: Context,
  index: number,
  points: Uint8Array,
): Partial<Context> {
  return heard.includes(index)
    ? {}
    : { received: [...received, { index, points }], heard: [...heard, index] };
}

/** The paper's Toss: one round of messages, then f+1 shares make the signature. */
export const toss = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as From<Message, "share"> },
  actors: {
    createShare: fromPromise<Uint8Array | undefined, Context>(async ({ input }) =>
      await input.shares.share(input.subject)
    ),
    combine: fromPromise<Combined, Context>(({ input: { shared, shares, subject, received } }) =>
      shared.serviceBls(
        "combineShares",
        present(shared.keyring.coinKeys, "a toss starts once the coin has keys").commitment,
        present(shares.nonceOf(subject), "what was due stays due"),
        received,
      )
    ),
  },
  guards: {
    isDue: ({ context }) => context.shares.nonceOf(context.subject) !== undefined,
    hasEnoughShares: ({ context }) => context.received.length > context.shared.committee.f,
    isSigned: (_, { signature }: Combined) => signature !== undefined,
  },
  actions: {
    askPeers: ({ context: { shared, subject, heard } }) => {
      for (const { index } of shared.peers.others) {
        if (!heard.includes(index)) shared.outbox.send(index, { type: "wantShare", subject });
      }
    },
    report: ({ context: { shared, subject, signature } }) =>
      shared.mail.post("beacon", { type: "tossed", subject, signature }),
  },
  delays: {
    due: ({ context: { shared, subject } }) =>
      subject.kind === "entry"
        ? shared.pace.patienceMs
        : Math.max(1, timedRoundDueMs(shared.committee, subject.number) - shared.clock.nowMs()),
    retry: ({ context }) => context.shared.pace.patienceMs * 2 ** Math.min(context.asks, 5),
  },
}).createMachine({
  id: "toss",
  context: ({ input }) => ({ ...input, received: [], heard: [], asks: 0, signature: undefined }),
  initial: "awaitingTime",
  after: { [GIVE_UP_MS]: ".done" },
  on: {
    share: { actions: assign(({ context, event }) => withShare(context, event.from, event.share)) },
  },
  states: {
    awaitingTime: {
      always: { guard: "isDue", target: "sharing" },
      after: { due: { target: "awaitingTime", reenter: true } },
    },
    sharing: {
      entry: "askPeers",
      invoke: {
        src: "createShare",
        input: ({ context }) => context,
        onDone: {
          target: "collecting",
          actions: assign(({ context, event }) =>
            event.output ? withShare(context, context.shared.me, event.output) : {}
          ),
        },
        onError: "done",
      },
    },
    collecting: {
      always: { guard: "hasEnoughShares", target: "combining" },
      after: {
        retry: {
          target: "collecting",
          reenter: true,
          actions: ["askPeers", assign({ asks: ({ context }) => context.asks + 1 })],
        },
      },
    },
    combining: {
      invoke: {
        src: "combine",
        input: ({ context }) => context,
        onDone: [
          {
            guard: { type: "isSigned", params: ({ event }) => event.output },
            target: "done",
            actions: assign({ signature: ({ event }) => event.output.signature }),
          },
          {
            target: "collecting",
            actions: assign({
              received: ({ context, event }) =>
                context.received.filter((_, place) => !event.output.bad.includes(place)),
            }),
          },
        ],
        onError: "done",
      },
    },
    done: { type: "final", entry: "report" },
  },
});
