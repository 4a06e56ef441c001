import type { AnyStateMachine } from "xstate";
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
import { fetcher } from "../../actors/fetch/fetcher_chart.ts";
import { keeper } from "../../actors/follower/keeper_chart.ts";
import { keys } from "../../actors/keys/keys_chart.ts";
import { ledger } from "../../actors/ledger/ledger_chart.ts";
import { link } from "../../actors/link/link_chart.ts";
import { member } from "../../actors/member/member_chart.ts";
import { mempool } from "../../actors/mempool/mempool_chart.ts";
import { supervisor } from "../../actors/runtime/supervisor_chart.ts";
import { skip } from "../../actors/skip/skip_chart.ts";

/** Every machine that a validator or a follower runs, with what it is for. */
export const MACHINES: ReadonlyMap<AnyStateMachine, string> = new Map<AnyStateMachine, string>([
  [supervisor, "Restarts a child that fails, alone or with its siblings, and gives up in the end."],
  [link, "The validator's end of the bus."],
  [ledger, "Appends batches to the log, and signs and gathers its checkpoints."],
  [catchUp, "Copies from peers what the log lacks, and what the disk has damaged."],
  [skip, "Takes the log past blocks that peers have pruned, and helps them do the same."],
  [fetcher, "Copies the log from sources: all of it in a follower, and what a validator lacks."],
  [keeper, "Looks after a follower's disk."],
  [mempool, "Takes transactions in, and forwards those that stay unordered."],
  [beacon, "Serves tosses and the timed beacon, once the coin has keys."],
  [toss, "One toss of the coin: f+1 shares make the signature."],
  [member, "Takes the validator from one epoch to the next."],
  [keys, "Opens each committee's keys, and recovers a share that a liar has spoilt."],
  [notes, "Takes notes in, and hands its own to all until they count."],
  [resharing, "Follows a change of committee, and moves the group key to the new members."],
  [closer, "Closes an epoch that cannot end, because too many validators lost their disks."],
  [builder, "Checks units, and moves them into the DAG once their parents are there."],
  [voter, "Chooses each round's head by virtual voting, and outputs its batch."],
  [creator, "Makes this validator's next unit, once it has a quorum of parents and a reason."],
  [repair, "Fetches missing units, gossips with random peers, and answers theirs."],
  [broadcasts, "Runs a reliable broadcast for each unit or alert that needs one."],
  [rbc, "One reliable broadcast: every honest validator gets the same value, or none does."],
  [alerts, "Keeps delivered alerts, and runs an alert actor for each forker."],
  [alert, "What follows a fork: the own alert, and the chains that others pledge."],
  [beaconSetup, "Makes the coin's keys without a dealer, in epoch 0."],
]);

/** These end within moments, so the inspector keeps the latest ones. */
export const SHORT_LIVED: ReadonlySet<AnyStateMachine> = new Set<AnyStateMachine>([
  rbc,
  alert,
  toss,
  beaconSetup,
]);
