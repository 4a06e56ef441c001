import type { ValidatorState } from "../../actors/validator/state.ts";
import type { SetupView } from "../../inspector/model.ts";
import { keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { KEY_BOX_ROUND, MULTICOIN_ROUND, VOTE_ROUND } from "../../protocol/beacon/setup.ts";
import { toHex } from "../../protocol/bytes.ts";
import { decode } from "../../protocol/codec.ts";
import { genesisOf } from "../../protocol/committee.ts";
import { shortHash } from "./dag_view.ts";
import type { Epoch, ShownUnit } from "./epochs.ts";

function loggedDealers({ log, committee, closed }: ValidatorState): number[] | undefined {
  if (closed || genesisOf(committee).dealt || log.blocks === 0) return undefined;
  const block = log.base?.firstBlock ?? log.read(log.index.row(0));
  return block && decode(keyBoxesCodec, block.body).map(({ dealer }) => dealer);
}

/**
 * Who dealt, who approved and who was chosen. What the boxes hold stays out.
 * In the first committee, ranks and numbers are the same.
 */
export function setupView(state: ValidatorState, epoch: Epoch | undefined): SetupView {
  const unitsOf = (round: number): ShownUnit[] =>
    epoch?.electorate.dag.round(round).toSorted((a, b) => a.creator - b.creator) ?? [];
  const groupKey = state.keyring.coinKeys?.commitment[0];
  const { dealt, numbers: founders } = genesisOf(state.committee);
  const isInSetup = state.journal.epoch === 0 && founders.includes(state.me);
  return {
    source: dealt ? "dealer" : epoch || isInSetup ? "dag" : "log",
    founders,
    height: epoch?.electorate.dag.height ?? -1,
    boxes: unitsOf(KEY_BOX_ROUND).map(({ creator }) => creator),
    votes: unitsOf(VOTE_ROUND).map(({ creator: voter }) => {
      const votes = epoch!.setup!.votes(voter);
      return {
        voter,
        approved: votes.filter((vote) => !vote.complaint).map(({ dealer }) => dealer),
        complaints: votes.filter((vote) => vote.complaint).map(({ dealer }) => dealer),
      };
    }),
    multiCoins: unitsOf(MULTICOIN_ROUND).map((unit) => ({
      id: shortHash(unit.hash),
      creator: unit.creator,
      dealers: epoch!.setup!.trustedBy(unit),
      isHead: epoch!.ordering.heads[0] === unit,
    })),
    chosen: loggedDealers(state),
    groupKey: groupKey && toHex(groupKey),
  };
}
