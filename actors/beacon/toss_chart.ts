import { assign, fromPromise, setup } from "xstate";
import { timedRoundDueMs } from "../../protocol/beacon/nonce.ts";
import type { Combined, Share } from "../../protocol/beacon/threshold.ts";
import { rankOf } from "../../protocol/committee.ts";
import { present } from "../../protocol/errors.ts";
import { type From, type Message, type TossSubject } from "../../protocol/wire/messages.ts";
import type { HeldKeys } from "../keys/keyring.ts";
import type { BeaconInput } from "./input.ts";
import type { ShareSource } from "./source.ts";

const GIVE_UP_MS = 10_000;

interface Input {
  readonly shared: BeaconInput;
  readonly shares: ShareSource;
  readonly subject: TossSubject;
}

interface Context extends Input {
  /** Shares of different committees do not combine. */
  readonly keys: HeldKeys;
  /** In order of arrival, without those found bad. */
  readonly received: readonly Share[];
  /** Each member is heard once. These are their numbers. */
  readonly heard: readonly number[];
  readonly asks: number;
  readonly signature: Uint8Array | undefined;
}

function withShare(context: Context, number: number, points: Uint8Array): Partial<Context> {
  const { keys, received, heard } = context;
  const index = rankOf(keys.committee, number);
  return index < 0 || heard.includes(number)
    ? {}
    : { received: [...received, { index, points }], heard: [...heard, number] };
}

function freshStart({ shared }: Input): Pick<Context, "keys" | "received" | "heard" | "asks"> {
  const keys = present(shared.keyring.coinKeys, "a toss starts once the coin has keys");
  return { keys, received: [], heard: [], asks: 0 };
}

/** The paper's Toss: one round of messages, then f+1 shares make the signature. */
export const toss = setup({
  types: {
    input: {} as Input,
    context: {} as Context,
    events: {} as From<Message, "share"> | { type: "keys" },
  },
  actors: {
    createShare: fromPromise<Uint8Array | undefined, Context>(async ({ input }) =>
      await input.shares.share(input.subject)
    ),
    combine: fromPromise<Combined, Context>((
      { input: { shares, subject, keys, received } },
    ) =>
      shares.combine(
        keys.commitment,
        present(shares.nonceOf(subject), "what was due stays due"),
        received,
      )
    ),
  },
  guards: {
    isDue: ({ context }) => context.shares.nonceOf(context.subject) !== undefined,
    hasEnoughShares: ({ context }) => context.received.length > context.keys.committee.f,
    isSigned: (_, { signature }: Combined) => signature !== undefined,
  },
  actions: {
    askPeers: ({ context: { shared, shares, subject, keys: { committee }, heard, asks } }) => {
      const peers = shared.peers.others.map(({ index }) => index);
      shares.ask(peers.filter((it) => !heard.includes(it)), subject, committee.ordinal, asks > 1);
    },
    report: ({ context: { shared, subject, signature } }) =>
      shared.mail.post("beacon", { type: "tossed", subject, signature }),
  },
  delays: {
    due: ({ context: { shared, subject } }) =>
      subject.kind !== "timed"
        ? shared.pace.patienceMs
        : Math.max(1, timedRoundDueMs(shared.committee, subject.number) - shared.clock.nowMs()),
    retry: ({ context }) => context.shared.pace.patienceMs * 2 ** Math.min(context.asks, 5),
  },
}).createMachine({
  id: "toss",
  context: ({ input }) => ({ ...input, ...freshStart(input), signature: undefined }),
  initial: "awaitingTime",
  after: { [GIVE_UP_MS]: ".done" },
  on: {
    share: {
      guard: ({ context, event }) => (event.ordinal ?? 0) === context.keys.committee.ordinal,
      actions: assign(({ context, event }) => withShare(context, event.from, event.share)),
    },
    keys: { target: ".awaitingTime", actions: assign(({ context }) => freshStart(context)) },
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
          actions: [assign({ asks: ({ context }) => context.asks + 1 }), "askPeers"],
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
