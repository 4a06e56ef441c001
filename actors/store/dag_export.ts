import { randomnessOf } from "../../protocol/beacon/nonce.ts";
import { type Hash, range, toHex } from "../../protocol/bytes.ts";
import { countNotes, standingAfter } from "../../protocol/change/counting.ts";
import { rulesOfEpoch } from "../../protocol/change/handover.ts";
import { isDecided, type Standing } from "../../protocol/change/standing.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DAG_FORMAT, DagReplay } from "../../protocol/dag/dag_file.ts";
import { trustUnit } from "../../protocol/dag/unit.ts";
import { countOf, idAt, identify, parsePayload } from "../../protocol/log/transaction.ts";
import { Refusal } from "../api.ts";
import type { Disk } from "../ports.ts";
import type { Frames } from "./frames.ts";
import { storedCommittee } from "./handover_files.ts";
import { journaledEpochs, journalFrames } from "./journal.ts";
import type { JournalEntry } from "./records.ts";
import { keptStanding } from "./standing_files.ts";

/** An epoch's DAG in the format `aleph-dag/1`; by default the current epoch's. It only reads. */
export function* dagLines(committee: Committee, disk: Disk, epoch?: number): Generator<string> {
  const kept = journaledEpochs(disk).filter((it) => it > 0);
  epoch ??= kept.at(-1);
  if (epoch === undefined || !kept.includes(epoch)) {
    throw new Refusal(
      "not-found",
      kept.length > 0
        ? `only the DAGs of epoch ${kept.join(" and ")} are kept`
        : "this validator has no DAG of transactions yet",
    );
  }
  const frames = journalFrames(committee, disk, epoch);
  // It is a journal's second record, if there is one.
  const [, second] = frames.scan();
  const protocol = second?.record.record.type === "protocol" ? second.record.record.protocol : 1;
  const newest = storedCommittee(committee, disk);
  const { size: validators, mode, epochRounds, epochBytes } = rulesOfEpoch(newest, epoch, protocol);
  const head = { format: DAG_FORMAT, validators, mode, protocol, epoch, epochRounds, epochBytes };
  const standing = keptStanding(disk, committee.crypto, epoch);
  const lastRound = standing && decidingRound(committee, frames, head, standing);
  yield JSON.stringify(lastRound === undefined ? head : { ...head, epochRounds: lastRound + 1 });
  for (const { line } of linesOf(committee, frames)) yield JSON.stringify(line);
}

/** The round of the head whose batch completes a change, and so ends the epoch early. */
function decidingRound(
  committee: Committee,
  frames: Frames<JournalEntry>,
  head: { readonly epoch: number },
  standing: Standing,
): number | undefined {
  const replay = new DagReplay();
  const offsets = new Map<Hash, number>();
  const notesOf = (unit: Hash): Uint8Array[] => {
    const { record } = frames.read(offsets.get(unit)!);
    return record.type === "unit" && record.unit.notes ? [record.unit.notes] : [];
  };
  replay.push(JSON.stringify(head));
  for (const { line, offset } of linesOf(committee, frames)) {
    if (line.unit) offsets.set(line.unit, offset);
    for (const batch of replay.push(JSON.stringify(line))) {
      const { round, units } = JSON.parse(batch) as { round: number; units: Hash[] };
      const notes = countNotes(committee, standing, units.flatMap(notesOf));
      standing = standingAfter(committee, standing, head.epoch, notes);
      if (isDecided(standing)) return round;
    }
  }
  return undefined;
}

function* linesOf(
  committee: Committee,
  frames: Frames<JournalEntry>,
): Generator<{ line: { unit?: Hash; [field: string]: unknown }; offset: number }> {
  for (const { record: { record }, offset } of frames.scan()) {
    if (record.type === "secret") {
      const secret = toHex(randomnessOf(committee, record.signature));
      yield { line: { secret, round: record.id.round }, offset };
    } else if (record.type === "unit") {
      const { hash, weight, header: { creator, round, clockMs } } = trustUnit(
        committee,
        record.unit,
      );
      const payload = identify(committee.crypto, parsePayload(committee, record.unit.payload));
      const transactions = range(countOf(payload)).map((i) => toHex(idAt(payload.ids, i)));
      const { parents } = record;
      const line = { unit: hash, creator, round, parents, weight, clock: clockMs, transactions };
      yield { line, offset };
    }
  }
}
