import { type ActorRefFrom, assign, enqueueActions, setup } from "xstate";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import type { TossSubject } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import type { BeaconEvent, Ticket } from "../events.ts";
import { TokenBucket } from "../runtime/token_bucket.ts";
import type { BeaconInput } from "./input.ts";
import { Opener } from "./opener.ts";
import { ShareMaker, subjectName } from "./share_maker.ts";
import { toss } from "./toss_chart.ts";

const MAX_TOSSES = 32;
/** Apart from tosses, so that neither can use up the room of the other. */
const MAX_OPENINGS = 16;
const MAX_TICKETS = 1024;
const KEPT_RESULTS = 1024;
/** New tosses that users may start. */
const TOSS_RATE = { perSecond: 20, burst: 40 } as const;

interface Context {
  readonly shared: BeaconInput;
  readonly shares: ShareMaker;
  readonly opener: Opener;
  readonly budget: TokenBucket;
  readonly tosses: Readonly<Record<string, ActorRefFrom<typeof toss>>>;
  readonly tickets: Map<string, Ticket<Uint8Array>[]>;
  readonly results: Map<string, Uint8Array>;
}

function finish({ tickets, results }: Context, name: string, signature?: Uint8Array): void {
  for (const ticket of tickets.get(name) ?? []) {
    if (signature) ticket.resolve(signature);
    else ticket.reject(new Refusal("unavailable", "too few validators gave their shares in time"));
  }
  tickets.delete(name);
  if (signature) results.set(name, signature);
}

function countOpenings({ tickets }: Context): number {
  return [...tickets.keys()].filter((name) => name.startsWith("sealed-")).length;
}

/** Serves tosses, openings and the timed beacon, once the coin has keys. */
export const beacon = setup({
  types: { input: {} as BeaconInput, context: {} as Context, events: {} as BeaconEvent },
  actors: { toss },
  guards: {
    hasKeys: ({ context }) => context.shared.keyring.coinKeys !== undefined,
    isKnown: ({ context }, subject: TossSubject) => context.results.has(subjectName(subject)),
    canJoin: ({ context }, subject: TossSubject) =>
      (context.tickets.get(subjectName(subject))?.length ?? Infinity) < MAX_TICKETS,
    isSealed: (_, subject: TossSubject) => subject.kind === "sealed",
    canStart: ({ context, context: { tickets, budget } }, subject: TossSubject) =>
      !tickets.has(subjectName(subject)) && tickets.size - countOpenings(context) < MAX_TOSSES &&
      !budget.empty,
  },
}).createMachine({
  id: "beacon",
  context: ({ input: shared }) => ({
    shared,
    shares: new ShareMaker(shared),
    opener: new Opener(shared),
    budget: new TokenBucket(shared.clock, TOSS_RATE),
    tosses: {},
    tickets: new Map(),
    results: new BoundedMap(KEPT_RESULTS),
  }),
  initial: "keyless",
  states: {
    keyless: {
      always: { guard: "hasKeys", target: "serving" },
      on: {
        request: {
          actions: ({ event }) =>
            event.ticket.reject(new Refusal("unavailable", "the beacon's setup is not done yet")),
        },
      },
    },
    serving: {
      on: {
        request: [
          {
            guard: { type: "isKnown", params: ({ event }) => event.subject },
            actions: ({ context, event }) =>
              event.ticket.resolve(context.results.get(subjectName(event.subject))!),
          },
          {
            guard: { type: "canJoin", params: ({ event }) => event.subject },
            actions: ({ context, event }) =>
              void context.tickets.get(subjectName(event.subject))!.push(event.ticket),
          },
          {
            guard: { type: "isSealed", params: ({ event }) => event.subject },
            actions: assign(({ context, event: { subject, shown, ticket }, spawn }) => {
              const { shared, opener, tickets, tosses } = context;
              const id = subjectName(subject);
              try {
                if (tickets.has(id) || countOpenings(context) >= MAX_OPENINGS) {
                  throw new Refusal("rate-limited", "too many openings are under way");
                }
                const input = { shared, shares: opener.begin(subject.number, shown), subject };
                tickets.set(id, [ticket]);
                return { tosses: { ...tosses, [id]: spawn("toss", { id, input }) } };
              } catch (error) {
                if (!(error instanceof Refusal)) throw error;
                ticket.reject(error);
                return {};
              }
            }),
          },
          {
            guard: { type: "canStart", params: ({ event }) => event.subject },
            actions: assign(({ context, event: { subject, ticket }, spawn }) => {
              const { shared, shares, tosses } = context;
              const id = subjectName(subject);
              context.budget.take();
              context.tickets.set(id, [ticket]);
              const child = spawn("toss", { id, input: { shared, shares, subject } });
              return { tosses: { ...tosses, [id]: child } };
            }),
          },
          {
            actions: ({ event }) =>
              event.ticket.reject(
                new Refusal("rate-limited", `the limit is ${TOSS_RATE.perSecond} tosses a second`),
              ),
          },
        ],
        share: {
          actions: ({ context, event }) =>
            context.shared.mail.postTo(context.tosses[subjectName(event.subject)], event),
        },
        keys: {
          actions: ({ context, event }) => {
            for (const toss of Object.values(context.tosses)) {
              context.shared.mail.postTo(toss, event);
            }
          },
        },
        tossed: {
          actions: enqueueActions(({ context, event, enqueue }) => {
            const id = subjectName(event.subject);
            const { [id]: _done, ...tosses } = context.tosses;
            finish(context, id, event.signature);
            enqueue.stopChild(id);
            enqueue.assign({ tosses });
          }),
        },
        wantShare: [
          {
            guard: { type: "isSealed", params: ({ event }) => event.subject },
            actions: ({ context, event: { from, ordinal = 0, subject } }) =>
              context.opener.answer(from, ordinal, subject.number),
          },
          { actions: ({ context, event }) => context.shares.answer(event) },
        ],
        shown: {
          actions: ({ context, event: { from, ordinal, shown } }) =>
            context.opener.answer(from, ordinal, shown.proof.position, shown),
        },
      },
    },
  },
});
