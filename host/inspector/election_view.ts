import type { Ballot, ElectionView, VotingRound } from "../../inspector/model.ts";
import { range } from "../../protocol/bytes.ts";
import { Election } from "../../protocol/dag/election.ts";
import { nameOf, shortHash } from "./dag_view.ts";
import type { Epoch, ShownUnit } from "./epochs.ts";

const MAX_ROUNDS = 16;

function ballotOf({ votes }: Election<ShownUnit>, unit: ShownUnit): Ballot[] {
  const vote = votes.get(unit);
  const below = unit.parents.filter((parent) => parent.round === unit.round - 1);
  const count = (bit: number): number => below.filter((it) => votes.get(it) === bit).length;
  if (vote === undefined) return [];
  return [{ id: shortHash(unit.hash), creator: unit.creator, vote, parents: [count(0), count(1)] }];
}

function votingRound(election: Election<ShownUnit>, distance: number): VotingRound {
  const { electorate: { dag, rules }, candidate } = election;
  const round = candidate.round + distance;
  return {
    round,
    rule: distance === 1 ? "sight" : distance - 2 < rules.fixedVotes.length ? "fixed" : "coin",
    common: distance === 1 ? undefined : election.commonVote(round),
    ballots: dag.round(round).flatMap((unit) => ballotOf(election, unit)),
  };
}

/** Holds the candidate's election again, with the validator's own voting code. */
export function electionView(
  { electorate, ordering, setup }: Epoch,
  unit: ShownUnit,
): ElectionView {
  const isContested = !setup || unit.round === ordering.firstRound;
  const election = new Election(electorate, unit);
  const decision = isContested ? election.decide() : undefined;
  const top = isContested ? decision?.by.round ?? electorate.dag.height : unit.round;
  const head = ordering.heads[unit.round - ordering.firstRound];
  const by = decision && ballotOf(election, decision.by)[0];
  return {
    candidate: nameOf(unit),
    rounds: range(Math.min(MAX_ROUNDS, top - unit.round)).map((i) => votingRound(election, i + 1)),
    decision: by && { bit: decision.bit, round: decision.by.round, by },
    isContested,
    defaultCreator: unit.round <= ordering.round ? ordering.defaultCreator(unit.round) : undefined,
    head: head && nameOf(head),
  };
}
