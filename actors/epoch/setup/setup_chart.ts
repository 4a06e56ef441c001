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
  type SetupDag,
  VOTE_ROUND,
} from "../../../protocol/beacon/setup.ts";
import { concat, NO_BYTES } from "../../../protocol/bytes.ts";
import { encode } from "../../../protocol/codec.ts";
import { present } from "../../../protocol/errors.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { SetupEvent } from "../events.ts";
import type { EpochUses } from "../shared.ts";
import type { Unit } from "../store.ts";

type SetupInput =
  & EpochUses<"committee" | "me" | "bls" | "random" | "mail" | "validatorMail" | "setup" | "voting">
  & {
    readonly keyring: Pick<Keyring, "recipient" | "adopt">;
  };

interface NextUnit {
  readonly round: number;
  readonly parents: readonly Unit[];
}

interface Context {
  readonly shared: SetupInput;
  readonly dag: SetupDag<Unit>;
  readonly request: NextUnit;
  readonly chosen: readonly KeyBox[];
}

async function dealKeyBox({ shared }: Context): Promise<Uint8Array> {
  const { committee, bls, random } = shared;
  return encode(keyBoxCodec, await bls("dealKeyBox", rosterOf(committee), shared.me, random(64)));
}

async function vote({ shared, dag, request }: Context): Promise<Uint8Array> {
  const { committee } = shared;
  const boxes = dag.creatorsBelow(request.parents, KEY_BOX_ROUND).map((i) => dag.box(i));
  const votes = await shared.bls(
    "voteOnKeyBoxes",
    rosterOf(committee),
    boxes,
    shared.keyring.recipient,
  );
  return encode(keyVotesCodec, votes);
}

async function createShares(
  { shared, dag, request }: Context,
): Promise<Uint8Array> {
  const { committee, bls } = shared;
  const boxes = dag.approvedBy(shared.me).map((dealer) => dag.box(dealer));
  const keys = await bls("decryptKeys", rosterOf(committee), boxes, shared.keyring.recipient);
  return concat(await bls("createShares", keys, roundNonce(committee, 0, request.round)));
}

const working = { input: ({ context }: { context: Context }): Context => context } as const;

/** The paper's Setup: what this validator puts in the units of epoch 0, and the keys that result. */
export const beaconSetup = setup({
  types: { input: {} as SetupInput, context: {} as Context, events: {} as SetupEvent },
  actors: {
    dealKeyBox: fromPromise<Uint8Array, Context>(({ input }) => dealKeyBox(input)),
    vote: fromPromise<Uint8Array, Context>(({ input }) => vote(input)),
    createShares: fromPromise<Uint8Array, Context>(({ input }) => createShares(input)),
    sumKeySets: fromPromise<void, Context>(({ input }) => input.shared.keyring.adopt(input.chosen)),
  },
  guards: {
    isKeyBoxRound: ({ context }) => context.request.round === KEY_BOX_ROUND,
    isBeforeVotes: ({ context }) => context.request.round < VOTE_ROUND,
    isVoteRound: ({ context }) => context.request.round === VOTE_ROUND,
    isBeforeMultiCoins: ({ context }) => context.request.round < MULTICOIN_ROUND,
    isBeforeShares: ({ context }) => context.request.round < FIRST_SHARE_ROUND,
  },
  actions: {
    answer: ({ context: { shared, request } }, payload: Uint8Array) =>
      shared.mail.post("creator", { type: "composed", parents: request.parents, payload }),
    closeEpoch: ({ context: { shared, chosen } }) =>
      shared.validatorMail.post("ledger", {
        type: "batch",
        batch: {
          protocol: 1,
          clockMs: undefined,
          epoch: 0,
          round: MULTICOIN_ROUND,
          payloads: [],
          notes: [],
          holdsOwn: false,
          closing: { next: shared.voting.nextProtocol, setupBody: encode(keyBoxesCodec, chosen) },
        },
      }),
  },
}).createMachine({
  id: "beaconSetup",
  context: ({ input: shared }) => ({
    shared,
    dag: present(shared.setup, "setup runs in epoch 0"),
    request: { round: 0, parents: [] },
    chosen: [],
  }),
  initial: "growing",
  states: {
    growing: {
      initial: "starting",
      on: {
        compose: { target: ".nextRound", actions: assign({ request: ({ event }) => event }) },
        head: {
          target: "summingKeys",
          actions: assign({
            chosen: ({ context: { dag }, event }) =>
              dag.trustedBy(event.head).map((dealer) => dag.box(dealer)),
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
