// Contexts lead to the secret keys. So nothing here walks an object: each value that
// may be shown is named, and none is made of bytes.
import type { AnyMachineSnapshot, AnyStateMachine, ContextFrom } from "xstate";
import { beacon } from "../../actors/beacon/beacon_chart.ts";
import { toss } from "../../actors/beacon/toss_chart.ts";
import { catchUp } from "../../actors/catch_up/catch_up_chart.ts";
import { notes } from "../../actors/change/notes_chart.ts";
import { resharing } from "../../actors/change/resharing_chart.ts";
import { closer } from "../../actors/closer/closer_chart.ts";
import { alert } from "../../actors/epoch/alert/alert_chart.ts";
import { alerts } from "../../actors/epoch/alert/alerts_chart.ts";
import { builder } from "../../actors/epoch/builder/builder_chart.ts";
import { creator } from "../../actors/epoch/creator/creator_chart.ts";
import { broadcasts } from "../../actors/epoch/rbc/broadcasts_chart.ts";
import { rbc } from "../../actors/epoch/rbc/rbc_chart.ts";
import { repair } from "../../actors/epoch/repair/repair_chart.ts";
import { beaconSetup } from "../../actors/epoch/setup/setup_chart.ts";
import { voter } from "../../actors/epoch/voter/voter_chart.ts";
import { keys } from "../../actors/keys/keys_chart.ts";
import { ledger } from "../../actors/ledger/ledger_chart.ts";
import { link } from "../../actors/link/link_chart.ts";
import { member } from "../../actors/member/member_chart.ts";
import { mempool } from "../../actors/mempool/mempool_chart.ts";
import { MAX_RESTARTS, supervisor } from "../../actors/runtime/supervisor_chart.ts";
import { skip } from "../../actors/skip/skip_chart.ts";
import type { Count, Facts } from "../../inspector/model.ts";
import { changeStatusOf } from "../../protocol/change/progress.ts";
import type { Committee } from "../../protocol/committee.ts";

type Summarizer = [AnyStateMachine, (context: never) => Facts];

function summary<M extends AnyStateMachine>(
  machine: M,
  factsOf: (context: ContextFrom<M>) => Facts,
): Summarizer {
  return [machine, factsOf];
}

function listed(items: Iterable<string | number>): string {
  return [...items].join(", ") || "none";
}

/** An epoch's actors know validators by rank. */
function numbered({ numbers }: Committee, ranks: Iterable<number>): number[] {
  return [...ranks].map((rank) => numbers[rank]!);
}

function countOf(
  committee: Committee,
  ranks: Iterable<number>,
  needed: number = committee.quorum,
): Count {
  return { among: committee.numbers, heard: numbered(committee, ranks), needed };
}

const SUMMARIES = new Map([
  summary(supervisor, ({ plan, down, failures }) => ({
    "children": Object.keys(plan.children).length,
    "waiting to start": listed(down),
    "restarts": Object.values(failures).reduce((sum, { restarts }) => sum + restarts, 0),
    "restarts allowed in a minute": MAX_RESTARTS,
  })),
  summary(link, ({ shared: { counters }, reason }) => ({
    "envelopes sent": counters.envelopesSent,
    "envelopes received": counters.envelopesReceived,
    "messages rejected": counters.messagesRejected,
    "last outage": reason || "none",
  })),
  summary(ledger, ({ shared }) => ({
    "entries": shared.log.length,
    "certified": shared.finality.reached?.checkpoint.length ?? 0,
    "blocks": shared.log.blocks,
    "open epoch": shared.finality.openEpoch,
  })),
  summary(catchUp, ({ shared, copier }) => ({
    "blocks copied": shared.counters.blocksCopied,
    "waiting for": listed(copier.awaited),
    "damaged blocks": shared.reader.damaged.size,
  })),
  summary(skip, ({ shared: { log, counters, committee }, skipping }) => ({
    "first position kept": log.first,
    "peers that say pruned": {
      among: committee.numbers,
      heard: skipping.offers.sources,
      needed: committee.quorum - 1,
    },
    "source": skipping.source ?? "none",
    "skips": counters.skips,
  })),
  summary(mempool, ({ shared: { pool, counters } }) => ({
    "transactions waiting": pool.count,
    "bytes waiting": pool.weight,
    "forwarded": counters.transactionsForwarded,
  })),
  summary(beacon, ({ shared, tickets, results }) => ({
    "holds a share": shared.keyring.coinKeys?.tossingKey !== undefined,
    "tosses running": tickets.size,
    "results kept": results.size,
  })),
  summary(toss, ({ keys: { committee }, subject, received, asks }) => ({
    "subject": `${subject.kind} ${subject.number}`,
    "shares": countOf(committee, received.map(({ index }) => index), committee.f + 1),
    "retries": asks,
  })),
  summary(member, ({ shared, recall }) => ({
    "epoch": shared.journal.epoch,
    "may sign": shared.journal.maySign,
    ...recall &&
      {
        "answers at start": {
          among: recall.audience.numbers,
          heard: [...recall.answered.keys()],
          needed: recall.audience.quorum - 1,
        },
      },
  })),
  summary(keys, ({ shared: { keyring: { coinKeys } }, recovery }) => ({
    "keys of members": listed(coinKeys?.committee.numbers ?? []),
    "holds a share": coinKeys?.tossingKey !== undefined,
    "boxes that gave it a bad key": coinKeys?.complaints.length ?? 0,
    "keys recovered": recovery?.recovered.size ?? 0,
  })),
  summary(notes, ({ shared: { notePool: { own } }, sendings }) => ({
    "its notes that have yet to count": listed(
      own.map(({ author, body }) => `${body.type} by ${author}`),
    ),
    "times sent": sendings,
  })),
  summary(resharing, ({ shared: { committee, log } }) => {
    const change = changeStatusOf(committee, log.standing);
    return {
      "members": listed(committee.numbers),
      "handovers": committee.ordinal,
      ...change && {
        "phase": change.phase,
        "waiting for": listed(change.waitsFor),
        "new members": listed(change.members),
        "boxes dealt by": listed(change.boxes.map(({ dealer }) => dealer)),
        "certified boxes": {
          among: committee.numbers,
          heard: change.boxes.filter((it) => it.certified).map(({ dealer }) => dealer),
          needed: committee.f + 1,
        },
      },
    };
  }),
  summary(closer, ({ closing }) => ({
    "asking to close": listed(closing.askers),
    "waiting for": listed(closing.isFrozen ? closing.unfrozen : []),
  })),
  summary(builder, ({ shared: { store, waiting } }) => ({
    "units": store.dag.units.length,
    "rounds": store.dag.height + 1,
    "waiting for parents": waiting.size,
  })),
  summary(voter, ({ shared }) => ({
    "open round": shared.voting.ordering.round,
    "bytes ordered in this epoch": shared.voting.orderedWeight,
    "secrets known": shared.store.secrets.size,
    "secrets wanted": shared.voting.wanted.size,
  })),
  summary(creator, ({ shared: { store: { dag }, me, pace, committee } }) => ({
    "next round": dag.chainLength(me),
    "units in the round below": countOf(
      committee,
      dag.round(dag.chainLength(me) - 1).map(({ creator }) => creator),
    ),
    "mean round (ms)": Math.round(pace.roundMs),
  })),
  summary(repair, ({ shared, attempts }) => ({
    "units blocked": shared.waiting.size,
    "requests without progress": attempts,
  })),
  summary(broadcasts, ({ running }) => ({ "instances running": running.size })),
  summary(
    rbc,
    ({ shared: { committee, peers }, instance: { kind, sender, slot }, steps, retries }) => ({
      "sender": peers.numberOf(sender),
      [kind === "unit" ? "round" : "forker"]: kind === "unit" ? slot : peers.numberOf(slot),
      "has proposal": steps.proposal !== undefined,
      "prevotes": countOf(committee, steps.tally.prevotes.byValidator.keys()),
      "commits": countOf(committee, steps.tally.commits.byValidator.keys()),
      "retries": retries,
    }),
  ),
  summary(alerts, ({ shared: { store: { forks }, committee } }) => ({
    "forkers": listed(numbered(committee, forks.bans.keys())),
    "alerts delivered": forks.alerts.length,
  })),
  summary(alert, ({ shared: { store: { forks }, committee, peers }, forker, retries }) => ({
    "forker": peers.numberOf(forker),
    "alerts delivered from": listed(
      committee.numbers.filter((_, sender) => forks.alertBy(sender, forker)),
    ),
    "retries": retries,
  })),
  summary(beaconSetup, ({ request, chosen }) => ({
    "round": request.round,
    "chosen key boxes": listed(chosen.map(({ dealer }) => dealer)),
  })),
]);

export function factsOf({ machine, context }: AnyMachineSnapshot): Facts {
  // An actor that failed while it started has no context.
  return context ? SUMMARIES.get(machine)?.(context as never) ?? {} : {};
}
