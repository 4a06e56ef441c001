import { type ActorRefFrom, assign, enqueueActions, setup } from "xstate";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import type { TossSubject } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import type { BeaconEvent, Ticket } from "../events.ts";
import { TokenBucket } from "../runtime/token_bucket.ts";
import type { BeaconInput } from "./input.ts";
import { ShareMaker, subjectName } from "./share_maker.ts";
import { toss } from "./toss_chart.ts";

const MAX_TOSSES = 32;
const MAX_TICKETS = 1024;
const KEPT_RESULTS = 1024;
/** New tosses that users may start. */
const TOSS_RATE = { perSecond: 20, burst: 40 } as const;

interface Context {
  readonly shared: BeaconInput;
  readonly shares: ShareMaker;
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

/** Serves tosses and the timed beacon, once the coin has keys. */
export const beacon = setup({
  types: { input: {} as BeaconInput, context: {} as Context, events: {} as BeaconEvent },
  actors: { toss },
  guards: {
    hasKeys: ({ context }) => context.shared.keyring.coinKeys !== undefined,
    isKnown: ({ context }, subject: TossSubject) => context.results.has(subjectName(subject)),
    canJoin: ({ context }, subject: TossSubject) =>
      (context.tickets.get(subjectName(subject))?.length ?? Infinity) < MAX_TICKETS,
    canStart: ({ context: { tickets, budget } }, subject: TossSubject) =>
      !tickets.has(subjectName(subject)) && tickets.size < MAX_TOSSES && !budget.empty,
  },
}).createMachine({
  id: "beacon",
  context: ({ input: shared }) => ({
    shared,
    shares: new ShareMaker(shared),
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
        wantShare: { actions: ({ context, event }) => context.shares.answer(event) },
      },
    },
  },
});
