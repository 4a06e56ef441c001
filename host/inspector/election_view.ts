import type { Ballot, ElectionView, VotingRound } from "../../inspector/model.ts";
import { range } from "../../protocol/bytes.ts";
import { Election } from "../../protocol/dag/election.ts";
import { nameOf } from "./dag_view.ts";
import type { Epoch, ShownUnit } from "./epochs.ts";

const MAX_ROUNDS = 16;

function ballotOf(epoch: Epoch, { votes }: Election<ShownUnit>, unit: ShownUnit): Ballot[] {
  const vote = votes.get(unit);
  const below = unit.parents.filter((parent) => parent.round === unit.round - 1);
  const count = (bit: number): number => below.filter((it) => votes.get(it) === bit).length;
  if (vote === undefined) return [];
  const { id, creator } = nameOf(epoch, unit);
  return [{ id, creator, vote, parents: [count(0), count(1)] }];
}

function votingRound(epoch: Epoch, election: Election<ShownUnit>, distance: number): VotingRound {
  const { electorate: { dag, rules }, candidate } = election;
  const round = candidate.round + distance;
  return {
    round,
    rule: distance === 1 ? "sight" : distance - 2 < rules.fixedVotes.length ? "fixed" : "coin",
    common: distance === 1 ? undefined : election.commonVote(round),
    ballots: dag.round(round).flatMap((unit) => ballotOf(epoch, election, unit)),
  };
}

/** Holds the candidate's election again, with the validator's own voting code. */
export function electionView(
  epoch: Epoch,
  unit: ShownUnit,
): ElectionView {
  const { electorate, ordering, setup, members } = epoch;
  const isContested = !setup || unit.round === ordering.firstRound;
  const election = new Election(electorate, unit);
  const decision = isContested ? election.decide() : undefined;
  const top = isContested ? decision?.by.round ?? electorate.dag.height : unit.round;
  const head = ordering.heads[unit.round - ordering.firstRound];
  const first = unit.round <= ordering.round ? ordering.defaultCreator(unit.round) : undefined;
  const by = decision && ballotOf(epoch, election, decision.by)[0];
  return {
    candidate: nameOf(epoch, unit),
    quorum: electorate.quorum,
    rounds: range(Math.min(MAX_ROUNDS, top - unit.round)).map((i) =>
      votingRound(epoch, election, i + 1)
    ),
    decision: by && { bit: decision.bit, round: decision.by.round, by },
    isContested,
    defaultCreator: first === undefined ? undefined : members[first],
    head: head && nameOf(epoch, head),
  };
}
