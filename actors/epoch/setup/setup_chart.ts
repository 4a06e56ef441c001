import { assign, fromPromise, setup } from "xstate";
import {
  type KeyBox,
  keyBoxCodec,
  keyBoxesCodec,
  keyVotesCodec,
} from "../../../protocol/beacon/key_box.ts";
import { roundNonce } from "../../../protocol/beacon/nonce.ts";
import {
  FIRST_SHARE_ROUND,
  KEY_BOX_ROUND,
  MULTICOIN_ROUND,
  rosterOf,
  VOTE_ROUND,
} from "../../../protocol/beacon/setup.ts";
import { concat, NO_BYTES } from "../../../protocol/bytes.ts";
import { encode } from "../../../protocol/codec.ts";
import { adoptCoinKeys, recipientOf } from "../../member/keyring.ts";
import type { Scope } from "../state.ts";
import type { Unit } from "../store.ts";

interface Request {
  readonly round: number;
  readonly parents: readonly Unit[];
}

export type SetupEvent =
  /** The creator asks what its next unit should carry. */
  | ({ type: "compose" } & Request)
  /** The voter has chosen the head of round 6. */
  | { type: "head"; head: Unit };

interface Context {
  readonly scope: Scope;
  readonly request: Request;
  readonly chosen: readonly KeyBox[];
}

async function dealKeyBox({ scope: { committee, node } }: Context): Promise<Uint8Array> {
  const { bls, random } = node.ports;
  return encode(keyBoxCodec, await bls("dealKeyBox", rosterOf(committee), node.me, random(64)));
}

async function vote({ scope: { committee, node, setup }, request }: Context): Promise<Uint8Array> {
  const boxes = setup!.creatorsBelow(request.parents, KEY_BOX_ROUND).map((i) => setup!.box(i));
  const votes = await node.ports.bls(
    "voteOnKeyBoxes",
    rosterOf(committee),
    boxes,
    recipientOf(node),
  );
  return encode(keyVotesCodec, votes);
}

async function createShares(
  { scope: { committee, node, setup }, request }: Context,
): Promise<Uint8Array> {
  const { bls } = node.ports;
  const boxes = setup!.approvedBy(node.me).map((dealer) => setup!.box(dealer));
  const keys = await bls("decryptKeys", rosterOf(committee), boxes, recipientOf(node));
  return concat(await bls("createShares", keys, roundNonce(committee, 0, request.round)));
}

const working = { input: ({ context }: { context: Context }): Context => context } as const;

/** The paper's Setup: what this validator puts in the units of epoch 0, and the keys that result. */
export const beaconSetup = setup({
  types: { input: {} as Scope, context: {} as Context, events: {} as SetupEvent },
  actors: {
    dealKeyBox: fromPromise<Uint8Array, Context>(({ input }) => dealKeyBox(input)),
    vote: fromPromise<Uint8Array, Context>(({ input }) => vote(input)),
    createShares: fromPromise<Uint8Array, Context>(({ input }) => createShares(input)),
    sumKeySets: fromPromise<void, Context>(({ input }) =>
      adoptCoinKeys(input.scope.node, input.chosen)
    ),
  },
  guards: {
    isKeyBoxRound: ({ context }) => context.request.round === KEY_BOX_ROUND,
    isBeforeVotes: ({ context }) => context.request.round < VOTE_ROUND,
    isVoteRound: ({ context }) => context.request.round === VOTE_ROUND,
    isBeforeMultiCoins: ({ context }) => context.request.round < MULTICOIN_ROUND,
    isBeforeShares: ({ context }) => context.request.round < FIRST_SHARE_ROUND,
  },
  actions: {
    answer: ({ context: { scope, request } }, payload: Uint8Array) =>
      scope.mail.post("creator", { type: "composed", parents: request.parents, payload }),
    closeEpoch: ({ context: { scope, chosen } }) =>
      scope.node.mail.post("ledger", {
        type: "batch",
        batch: {
          epoch: 0,
          round: MULTICOIN_ROUND,
          payloads: [],
          closing: encode(keyBoxesCodec, chosen),
        },
      }),
  },
}).createMachine({
  id: "beaconSetup",
  context: ({ input: scope }) => ({ scope, request: { round: 0, parents: [] }, chosen: [] }),
  initial: "growing",
  states: {
    growing: {
      initial: "starting",
      on: {
        compose: { target: ".nextRound", actions: assign({ request: ({ event }) => event }) },
        head: {
          target: "summingKeys",
          actions: assign({
            chosen: ({ context: { scope: { setup } }, event }) =>
              setup!.trustedBy(event.head).map((dealer) => setup!.box(dealer)),
          }),
        },
      },
      states: {
        starting: {},
        nextRound: {
          always: [
            { guard: "isKeyBoxRound", target: "dealingKeyBox" },
            {
              guard: "isBeforeVotes",
              target: "gatheringKeyBoxes",
              actions: { type: "answer", params: NO_BYTES },
            },
            { guard: "isVoteRound", target: "voting" },
            {
              guard: "isBeforeMultiCoins",
              target: "gatheringVotes",
              actions: { type: "answer", params: NO_BYTES },
            },
            {
              guard: "isBeforeShares",
              target: "multiCoinsFixed",
              actions: { type: "answer", params: NO_BYTES },
            },
            { target: "tossingMultiCoins" },
          ],
        },
        dealingKeyBox: {
          invoke: {
            src: "dealKeyBox",
            ...working,
            onDone: {
              target: "gatheringKeyBoxes",
              actions: { type: "answer", params: ({ event }) => event.output },
            },
          },
        },
        gatheringKeyBoxes: {},
        voting: {
          invoke: {
            src: "vote",
            ...working,
            onDone: {
              target: "gatheringVotes",
              actions: { type: "answer", params: ({ event }) => event.output },
            },
          },
        },
        gatheringVotes: {},
        multiCoinsFixed: {},
        tossingMultiCoins: {
          invoke: {
            src: "createShares",
            ...working,
            onDone: {
              target: "choosingHead",
              actions: { type: "answer", params: ({ event }) => event.output },
            },
          },
        },
        choosingHead: {},
      },
    },
    summingKeys: {
      entry: "closeEpoch",
      invoke: { src: "sumKeySets", ...working, onDone: "awaitingSeal" },
    },
    awaitingSeal: {},
  },
});
