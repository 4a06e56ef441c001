import { button, card, h, type View } from "../dom.ts";
import { dagFigure, roundsThatFit } from "../figures/dag.ts";
import { dagLegend } from "../figures/legend.ts";
import type { Overview } from "../model.ts";
import { move } from "../poll.ts";
import { type Selection, state } from "../state.ts";
import { electionCard } from "./election.ts";

/** Most elections end within this many rounds. */
const VOTING_ROUNDS = 6;

/** Selecting holds the picture still, with room for the rounds that vote. */
export function selectUnit({ epoch, round, id }: Selection, isFromAfar: boolean = false): void {
  const shown = isFromAfar ? 0 : Math.min(state.dag?.to ?? 0, round + roundsThatFit() - 1);
  const to = Math.max(shown, round + Math.min(VOTING_ROUNDS, roundsThatFit() - 1));
  const election = state.election?.candidate.id === id ? state.election : undefined;
  move({ selection: { epoch, round, id }, election, window: { epoch, to } });
  location.hash = "dag";
}

export function showRound(epoch: number, round: number): void {
  const to = round + Math.floor(roundsThatFit() / 2);
  move({ selection: undefined, election: undefined, window: { epoch, to } });
}

function toolbar(): View {
  const { dag, window } = state;
  if (!dag) return null;
  const { epoch, from, to, height } = dag;
  const shift = (rounds: number): void => move({ window: { epoch, to: Math.max(0, to + rounds) } });
  const page = Math.ceil(roundsThatFit() / 2);
  const resume = (): void => move({ window: undefined, selection: undefined, election: undefined });
  return h(
    "div.toolbar",
    window ? button("Go live", resume, { class: "primary" }) : button("Pause", () => shift(0)),
    button("← Earlier", () => shift(-page), { disabled: from === 0 }),
    button("Later →", () => shift(page), { disabled: !window || to >= height }),
    dagLegend(!!(state.selection && state.election)),
  );
}

export function dagTab(overview: Overview): View {
  const { dag, selection, election } = state;
  const shown = selection && election;
  return [
    card(
      "whole",
      dag ? `The DAG of epoch ${dag.epoch}` : "The DAG",
      "In each round every validator makes one unit, which points to units of the round before.",
      toolbar(),
      dagFigure(overview, dag, {
        election: shown,
        isTall: true,
        onSelect: (unit) => selectUnit({ epoch: dag!.epoch, ...unit }),
      }),
    ),
    electionCard(shown),
  ];
}
