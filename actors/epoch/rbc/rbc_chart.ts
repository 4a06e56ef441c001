import { and, assign, fromPromise, not, or, setup, stateIn } from "xstate";
import type { Instance } from "../../../protocol/broadcast/instance.ts";
import type { BroadcastStep, From } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";
import { RbcSteps } from "./steps.ts";
import type { Cargo } from "./value.ts";

const MAX_NUDGE_MS = 4000;

export type RbcEvent =
  /** This validator is the sender. */
  | { type: "broadcast"; value: Uint8Array }
  | { type: "grown" }
  | From<BroadcastStep, BroadcastStep["type"]>;

interface Input {
  readonly scope: Scope;
  readonly instance: Instance;
}

interface Context extends Input {
  readonly steps: RbcSteps;
  readonly cargo: Cargo | undefined;
  readonly nudges: number;
}

/** One instance of the paper's ch-RBC. */
export const rbc = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as RbcEvent },
  actors: { validate: fromPromise<boolean, Cargo>(({ input }) => input.validate!()) },
  guards: {
    maySign: ({ context }) => context.scope.node.maySign,
    hasProposal: ({ context }) => context.steps.proposal !== undefined,
    hasPrevoted: ({ context }) => context.steps.hasPrevoted,
    hasCommitted: ({ context }) => context.steps.hasCommitted,
    dagReachedRoundBelow: ({ context: { scope, instance } }) =>
      instance.kind === "alert" || scope.store.dag.height >= instance.slot - 1,
    hasEnoughShards: ({ context }) => context.steps.tally.decodable !== undefined,
    hasQuorumOfPrevotes: ({ context }) => context.steps.tally.prevotedByQuorum !== undefined,
    hasFPlusOneCommits: ({ context }) => context.steps.tally.committedByHonest !== undefined,
    hasQuorumOfCommits: ({ context }) => context.steps.tally.delivery !== undefined,
    isInvalid: ({ context }) => (context.cargo?.context() ?? "invalid") === "invalid",
    hasParents: ({ context }) => context.cargo?.context() === "present",
    isValid: (_, passed: boolean) => passed,
    hasSlowChecks: ({ context }) => context.cargo?.validate !== undefined,
  },
  actions: {
    multicastPrevote: ({ context }) => context.steps.prevote(),
    multicastCommit: ({ context }) => context.steps.commit(),
    reconstruct: assign({ cargo: ({ context }) => context.steps.reconstruct() }),
    output: ({ context }) => context.cargo!.output(context.steps.tally.delivery!),
    nudgePeers: ({ context }) => context.steps.nudge(),
  },
  delays: {
    patience: ({ context: { scope, nudges } }) =>
      Math.min(MAX_NUDGE_MS, 2 * scope.node.fetchAfterMs * 2 ** nudges),
  },
}).createMachine({
  id: "rbc",
  context: ({ input }) => ({
    ...input,
    steps: new RbcSteps(input.scope, input.instance),
    cargo: undefined,
    nudges: 0,
  }),
  initial: "starting",
  on: {
    broadcast: { actions: ({ context, event }) => context.steps.propose(event.value) },
    propose: { actions: ({ context, event }) => context.steps.receiveProposal(event) },
    prevote: { actions: ({ context, event }) => context.steps.receivePrevote(event) },
    commit: { actions: ({ context, event }) => context.steps.receiveCommit(event) },
    nudge: { actions: ({ context, event }) => context.steps.answerNudge(event) },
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
                input: ({ context }) => context.cargo!,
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
                  actions: ["nudgePeers", assign({ nudges: ({ context }) => context.nudges + 1 })],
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
