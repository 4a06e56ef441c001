// An epoch's DAG as the inspector reads it.
import type { EpochState } from "../../actors/epoch/state.ts";
import { secretName } from "../../actors/epoch/store.ts";
import type { Disk } from "../../actors/ports.ts";
import { journaledEpochs, journalFrames } from "../../actors/store/journal.ts";
import type { ValidatorState } from "../../actors/validator/state.ts";
import { randomnessOf } from "../../protocol/beacon/nonce.ts";
import { MULTICOIN_ROUND, SetupDag } from "../../protocol/beacon/setup.ts";
import { type Committee, genesisOf, type Protocol } from "../../protocol/committee.ts";
import { Dag, type Vertex } from "../../protocol/dag/dag.ts";
import { type Electorate, votingRulesOf } from "../../protocol/dag/election.ts";
import { Ordering, type OrderingView } from "../../protocol/dag/ordering.ts";
import { trustUnit } from "../../protocol/dag/unit.ts";

export interface ShownUnit extends Vertex {
  readonly payloadBytes: number;
}

export interface Epoch {
  readonly number: number;
  readonly protocol: Protocol;
  /** Its members' numbers, by rank. A unit's creator is a rank. */
  readonly members: readonly number[];
  /** Unlike the voter's, it asks for no secret that it lacks. */
  readonly electorate: Electorate<ShownUnit>;
  readonly ordering: Pick<
    OrderingView<ShownUnit>,
    "heads" | "round" | "firstRound" | "isOrdered" | "defaultCreator"
  >;
  readonly setup: Pick<SetupDag<ShownUnit>, "votes" | "trustedBy"> | undefined;
}

function secretsIn(
  committee: Committee,
  signatures: ReadonlyMap<string, Uint8Array>,
  setup: Epoch["setup"],
): Electorate<ShownUnit>["secret"] {
  return (round, candidate) => {
    if (setup && candidate.round !== MULTICOIN_ROUND) return undefined;
    const dealers = setup?.trustedBy(candidate) ?? [];
    const signature = signatures.get(secretName({ round, dealers }));
    return signature && randomnessOf(committee, signature);
  };
}

export function liveEpoch(
  { epoch, committee, voting: { ordering }, store, setup }: EpochState,
): Epoch {
  const secret = secretsIn(committee, store.secrets, setup);
  return {
    number: epoch,
    protocol: committee.protocol,
    members: committee.numbers,
    electorate: { ...ordering.electorate, secret },
    ordering,
    setup,
  };
}

interface Journaled {
  readonly dag: Dag<ShownUnit>;
  readonly payloads: ReadonlyMap<ShownUnit, Uint8Array>;
  readonly signatures: ReadonlyMap<string, Uint8Array>;
}

export function readJournal(committee: Committee, disk: Disk, epoch: number): Journaled {
  const dag = new Dag<ShownUnit>(committee.size);
  const payloads = new Map<ShownUnit, Uint8Array>();
  const signatures = new Map<string, Uint8Array>();
  for (const { record: { record } } of journalFrames(committee, disk, epoch).scan()) {
    if (record.type === "secret") signatures.set(secretName(record.id), record.signature);
    if (record.type !== "unit") continue;
    const { hash, payload, header: { creator, round } } = trustUnit(committee, record.unit);
    const parents = record.parents.map((parent) => dag.get(parent)!);
    const unit: ShownUnit = { hash, creator, round, parents, payloadBytes: payload.length };
    dag.add(unit);
    payloads.set(unit, payload);
  }
  return { dag, payloads, signatures };
}

/** Epoch 0 from its journal, if that is still on disk. It does not hold on to the state. */
export function journaledSetup({ committee: newest, disk, me }: ValidatorState): Epoch | undefined {
  const committee = genesisOf(newest);
  if (!committee.numbers.includes(me) || !journaledEpochs(disk).includes(0)) return undefined;
  const { dag, payloads, signatures } = readJournal(committee, disk, 0);
  const setup = new SetupDag(dag, (unit) => payloads.get(unit)!);
  const { quorum, crypto } = committee;
  const secret = secretsIn(committee, signatures, setup);
  const electorate = { dag, quorum, crypto, secret, rules: votingRulesOf("rbc", 1) };
  const ordering = new Ordering(electorate, MULTICOIN_ROUND);
  ordering.next();
  return { number: 0, protocol: 1, members: committee.numbers, electorate, ordering, setup };
}
