import { card, h, table, type View } from "../dom.ts";
import type { ElectionView, VotingRound } from "../model.ts";
import { state } from "../state.ts";
import { counted } from "../text.ts";

const RULES: readonly (readonly [string, string])[] = [
  [
    "Nobody sends a vote.",
    "Each validator works the votes out from its own DAG, and all get the same result.",
  ],
  ["One round up,", "a unit votes 1 if the candidate is its parent, and 0 if not."],
  [
    "Further up,",
    "a unit votes as its parents did. If they disagree, it takes the round's common vote: fixed at first, then a shared coin.",
  ],
  [
    "A unit decides",
    "when a quorum of its parents voted as the common vote. The first candidate in line that is decided 1 is the head.",
  ],
  [
    "The head's batch",
    "is the head and all below it that is not yet ordered. It goes into the log.",
  ],
];

function rules(): View {
  return h("ol.rules", RULES.map(([lead, rest]) => h("li", h("b", lead), ` ${rest}`)));
}

function bit(value: number | undefined, label: View = value): View {
  return h("span.bit", { class: `vote-${value}` }, label);
}

function outcome(
  { candidate, decision, head, defaultCreator, isContested, quorum }: ElectionView,
): [string, string] {
  const { round, creator, id } = candidate;
  if (!isContested) {
    return ["Not a candidate.", "Setup chooses one head alone, among the units of round 6."];
  }
  if (!decision) {
    return [
      "Not decided yet.",
      `No unit has ${counted(quorum, "parent")} that voted as its round's common vote.` +
      (head ? ` It no longer matters: validator ${head.creator}'s unit is the head.` : ""),
    ];
  }
  const why = `Validator ${decision.by.creator}'s unit of round ${decision.round} has ` +
    `${
      counted(decision.by.parents[decision.bit], "parent")
    } that voted ${decision.bit}, where ${quorum} are needed, and ` +
    `that round's common vote is ${decision.bit} too.`;
  const turn = (whose: number): string =>
    whose === defaultCreator ? "as this round's default creator" : "by the coin's draw";
  if (decision.bit === 0) {
    return ["Decided 0: too few saw it in time.", `${why} A later head can still order it.`];
  }
  if (!head) {
    return ["Decided 1, and waiting for its turn.", `${why} Round ${round} has no head yet.`];
  }
  return head.id === id
    ? [
      `Decided 1: the head of round ${round}.`,
      `${why} Of those decided 1, validator ${creator} was first in line, ${turn(creator)}.`,
    ]
    : [
      "Decided 1, but not the head.",
      `${why} Validator ${head.creator} was ahead in line, ${turn(head.creator)}.`,
    ];
}

function roundRow({ round, rule, common, ballots }: VotingRound, { decision }: ElectionView): View {
  const ones = ballots.filter(({ vote }) => vote === 1).length;
  const result = round === decision?.round
    ? h("b", `v${decision.by.creator} decides ${decision.bit}`)
    : `${ones} for, ${ballots.length - ones} against`;
  return h(
    "tr",
    h("th", { scope: "row" }, round),
    h(
      "td",
      rule === "sight"
        ? "none"
        : common === undefined
        ? "coin, not tossed"
        : [bit(common), ` ${rule}`],
    ),
    h(
      "td",
      h(
        "div.ballots",
        ballots.toSorted((a, b) => a.creator - b.creator).map(({ creator, vote }) =>
          bit(vote, [h("small", `v${creator}`), vote])
        ),
      ),
    ),
    h("td", result),
  );
}

export function electionCard(election: ElectionView | undefined): View {
  if (!election) {
    const hint = state.selection
      ? "No votes so far. They are gone once an epoch is pruned."
      : "Select a unit to see the votes on it.";
    return card("whole", "How a head is chosen", hint, rules());
  }
  const { candidate: { id, creator, round }, rounds } = election;
  const [title, why] = outcome(election);
  const batch = state.dag?.units.find((unit) => unit.id === id)?.batch;
  return card(
    "whole.election",
    `Validator ${creator}'s unit of round ${round}`,
    [batch !== undefined && `Ordered in the batch of head ${batch} · `, h("code", id)],
    h(
      "div.halves",
      h(
        "div",
        h("p.outcome", h("b", title), ` ${why}`),
        rounds.length > 0 &&
          table(
            "votes",
            ["Round", "Common vote", "Votes", "Result"],
            rounds.map((it) => roundRow(it, election)),
          ),
      ),
      rules(),
    ),
  );
}
