// The paper's ch-RBC (its lemma "reliable broadcast"). Whatever the sender and up to f others do:
//
// - no two honest validators deliver different values, and none delivers an invalid one;
// - if one of them delivers, all do;
// - an honest sender's value is delivered.
//
// The sender proposes one shard to each validator, under a Merkle root. The thresholds are these.
//
// - q prevotes before a commit. An honest validator prevotes once, and two quorums share an honest
//   one, so only one root can ever have q. At least f+1 of them are honest, and have sent everyone
//   their shards: just as many as it takes to restore the value.
// - The value is encoded again before a commit. A liar's shards need not be a code at all, and then
//   different f+1 of them would give different values.
// - f+1 commits oblige a commit. One of them is honest, so the root has passed the checks above.
// - q commits deliver. f+1 of them are honest and reach everyone, so every honest validator commits,
//   and every one then has q. Being signed, they also prove the delivery to whoever missed it all.
//
// A validator prevotes only once its DAG has reached the round below, so that no liar can have it
// work far ahead. The prevote and the commit are journaled first, so a restart cannot change them.
import { and, assign, fromPromise, not, or, setup, stateIn } from "xstate";
import type { Instance } from "../../../protocol/broadcast/instance.ts";
import { safetyInvariant } from "../../../protocol/errors.ts";
import type { BroadcastStep, From } from "../../../protocol/wire/messages.ts";
import type { RbcInput } from "./input.ts";
import { RbcSteps } from "./steps.ts";
import type { BroadcastValue } from "./value.ts";

const MAX_RETRY_MS = 4000;

export type RbcEvent =
  /** This validator is the sender. */
  | { type: "broadcast"; value: Uint8Array }
  | { type: "grown" }
  | From<BroadcastStep, BroadcastStep["type"]>;

interface Input {
  readonly shared: RbcInput;
  readonly instance: Instance;
}

interface Context extends Input {
  readonly steps: RbcSteps;
  readonly value: BroadcastValue | undefined;
  readonly retries: number;
}

/** One instance of the paper's ch-RBC. */
export const rbc = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as RbcEvent },
  actors: { validate: fromPromise<boolean, BroadcastValue>(({ input }) => input.validate!()) },
  guards: {
    maySign: ({ context }) => context.shared.journal.maySign,
    hasProposal: ({ context }) => context.steps.proposal !== undefined,
    hasPrevoted: ({ context }) => context.steps.hasPrevoted,
    hasCommitted: ({ context }) => context.steps.hasCommitted,
    dagReachedRoundBelow: ({ context: { shared, instance } }) =>
      instance.kind === "alert" || shared.store.dag.height >= instance.slot - 1,
    hasEnoughShards: ({ context }) => context.steps.tally.decodable !== undefined,
    hasQuorumOfPrevotes: ({ context }) => context.steps.tally.prevotedByQuorum !== undefined,
    hasFPlusOneCommits: ({ context }) => context.steps.tally.committedByHonest !== undefined,
    hasQuorumOfCommits: ({ context }) => context.steps.delivery !== undefined,
    isInvalid: ({ context }) => (context.value?.context() ?? "invalid") === "invalid",
    hasParents: ({ context }) => context.value?.context() === "present",
    isValid: (_, passed: boolean) => passed,
    hasSlowChecks: ({ context }) => context.value?.validate !== undefined,
  },
  actions: {
    multicastPrevote: ({ context }) => context.steps.prevote(),
    multicastCommit: ({ context }) => context.steps.commit(),
    reconstruct: assign({ value: ({ context }) => context.steps.reconstruct() }),
    output: ({ context }) => {
      const { value, steps: { delivery } } = context;
      safetyInvariant(value && delivery, "only a value with a quorum's commits is delivered");
      value.output(delivery);
    },
    askPeers: ({ context }) => context.steps.askForSteps(),
  },
  delays: {
    patience: ({ context: { shared, retries } }) =>
      Math.min(MAX_RETRY_MS, 2 * shared.pace.fetchAfterMs * 2 ** retries),
  },
}).createMachine({
  id: "rbc",
  context: ({ input }) => ({
    ...input,
    steps: new RbcSteps(input.shared, input.instance),
    value: undefined,
    retries: 0,
  }),
  initial: "starting",
  on: {
    broadcast: { actions: ({ context, event }) => context.steps.propose(event.value) },
    propose: { actions: ({ context, event }) => context.steps.receiveProposal(event) },
    prevote: { actions: ({ context, event }) => context.steps.receivePrevote(event) },
    commit: { actions: ({ context, event }) => context.steps.receiveCommit(event) },
    wantSteps: { actions: ({ context, event }) => context.steps.resend(event) },
  },
  states: {
    // xstate holds back the actions of an initial state, and the guards below must see their effects.
    starting: { on: { grown: "running" } },
    running: {
      type: "parallel",
      states: {
        prevoting: {
          initial: "awaitingProposal",
          states: {
            awaitingProposal: {
              always: [
                { guard: "hasPrevoted", target: "prevoted" },
                { guard: "hasProposal", target: "awaitingRound" },
              ],
            },
            awaitingRound: {
              always: {
                guard: and(["dagReachedRoundBelow", "maySign"]),
                target: "prevoted",
                actions: "multicastPrevote",
              },
            },
            prevoted: {},
          },
        },
        reconstructing: {
          initial: "collectingPrevotes",
          states: {
            collectingPrevotes: {
              always: {
                guard: "hasEnoughShards",
                target: "awaitingParents",
                actions: "reconstruct",
              },
            },
            awaitingParents: {
              always: [
                { guard: "isInvalid", target: "#rbc.rejected" },
                { guard: and(["hasParents", "hasSlowChecks"]), target: "validating" },
                { guard: "hasParents", target: "valid" },
              ],
            },
            validating: {
              invoke: {
                src: "validate",
                input: ({ context }) => context.value!,
                onDone: [
                  {
                    guard: { type: "isValid", params: ({ event }) => event.output },
                    target: "valid",
                  },
                  { target: "#rbc.rejected" },
                ],
              },
            },
            valid: { id: "valid" },
          },
        },
        committing: {
          initial: "uncommitted",
          states: {
            uncommitted: {
              always: [
                { guard: "hasCommitted", target: "committed" },
                { guard: not("maySign"), target: "committed" },
                {
                  guard: or([
                    and([stateIn("#valid"), "hasQuorumOfPrevotes"]),
                    "hasFPlusOneCommits",
                  ]),
                  target: "committed",
                  actions: "multicastCommit",
                },
              ],
            },
            committed: {
              always: {
                guard: and([stateIn("#valid"), "hasQuorumOfCommits"]),
                target: "#rbc.delivered",
              },
            },
          },
        },
        repairing: {
          initial: "waiting",
          states: {
            waiting: {
              after: {
                patience: {
                  target: "waiting",
                  reenter: true,
                  actions: ["askPeers", assign({ retries: ({ context }) => context.retries + 1 })],
                },
              },
            },
          },
        },
      },
    },
    rejected: {},
    delivered: { type: "final", entry: "output" },
  },
});
