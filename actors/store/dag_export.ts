import { randomnessOf } from "../../protocol/beacon/nonce.ts";
import { range, toHex } from "../../protocol/bytes.ts";
import { rulesOfEpoch } from "../../protocol/change/handover.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DAG_FORMAT } from "../../protocol/dag/dag_file.ts";
import { trustUnit } from "../../protocol/dag/unit.ts";
import { countOf, idAt, identify, parsePayload } from "../../protocol/log/transaction.ts";
import { Refusal } from "../api.ts";
import type { Disk } from "../ports.ts";
import { storedCommittee } from "./handover_files.ts";
import { journaledEpochs, journalFrames } from "./journal.ts";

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
  yield JSON.stringify(head);
  for (const { record: { record } } of frames.scan()) {
    if (record.type === "secret") {
      const secret = toHex(randomnessOf(committee, record.signature));
      yield JSON.stringify({ secret, round: record.id.round });
    } else if (record.type === "unit") {
      const { hash, weight, header: { creator, round, clockMs } } = trustUnit(
        committee,
        record.unit,
      );
      const payload = identify(committee.crypto, parsePayload(committee, record.unit.payload));
      const transactions = range(countOf(payload)).map((i) => toHex(idAt(payload.ids, i)));
      yield JSON.stringify({
        unit: hash,
        creator,
        round,
        parents: record.parents,
        weight,
        clock: clockMs,
        transactions,
      });
    }
  }
}
