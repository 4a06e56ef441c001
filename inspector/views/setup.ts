import { card, h, type View } from "../dom.ts";
import { dagFigure } from "../figures/dag.ts";
import { setupLegend } from "../figures/legend.ts";
import type { Overview, SetupView } from "../model.ts";
import { SETUP_ROUNDS, state } from "../state.ts";
import { counted, upTo } from "../text.ts";
import { selectUnit } from "./dag.ts";

type Mark = "yes" | "complaint" | "absent";

const MARKS: Record<Mark, string> = { yes: "✓", complaint: "✕", absent: "·" };

interface Row {
  readonly name: View;
  readonly isChosen?: boolean;
  markOf(dealer: number): Mark;
}

function matrix(size: number, corner: string, rows: readonly Row[]): View {
  if (rows.length === 0) return h("p.hint", "None yet.");
  return h(
    "div.scroll",
    h(
      "table.matrix",
      h(
        "thead",
        h("tr", h("td"), h("th", { colSpan: size }, "key box of dealer")),
        h(
          "tr",
          h("th", corner),
          upTo(size).map((dealer) => h("th", dealer)),
        ),
      ),
      h(
        "tbody",
        rows.map(({ name, isChosen, markOf }) =>
          h(
            "tr",
            { class: isChosen && "chosen" },
            h("th", { scope: "row" }, name),
            upTo(size).map(markOf).map((mark) => h("td", { class: mark }, MARKS[mark])),
          )
        ),
      ),
    ),
  );
}

function boxes(size: number, present: readonly number[]): View {
  return h(
    "div.boxes",
    upTo(size).map((i) => h("span", { class: present.includes(i) && "present" }, i)),
  );
}

function stage(number: number, title: string, when: string, text: string, ...body: View[]): View {
  return card("stage", [h("i.number", number), title], when, h("p.hint", text), ...body);
}

function history({ boxes: dealt, votes, multiCoins }: SetupView, size: number): View[] {
  const complaints = votes.flatMap((vote) => vote.complaints).length;
  return [
    stage(
      1,
      "Key boxes",
      "round 0",
      "Each validator deals a key set of its own, with one key encrypted for each validator.",
      boxes(size, dealt),
      h("p", `${dealt.length} of ${counted(size, "box", "boxes")} arrived.`),
    ),
    stage(
      2,
      "Votes",
      "round 3",
      "Each opens its key in every box that it has seen. It approves (✓), or proves the key bad (✕).",
      matrix(
        size,
        "voter",
        votes.map(({ voter, approved, complaints }) => ({
          name: voter,
          markOf: (dealer) =>
            complaints.includes(dealer)
              ? "complaint"
              : approved.includes(dealer)
              ? "yes"
              : "absent",
        })),
      ),
      votes.length > 0 &&
        h("p", `${complaints === 0 ? "No complaints" : counted(complaints, "complaint")}.`),
    ),
    stage(
      3,
      "MultiCoins",
      "round 6",
      "Each unit of round 6 trusts the boxes that every vote below it approved. One is elected head (◆).",
      matrix(
        size,
        "unit by",
        multiCoins.map(({ id, creator, dealers, isHead }) => ({
          name: h(
            "a",
            {
              href: "#dag",
              title: "See its election",
              onClick: () => selectUnit({ epoch: 0, round: 6, id }, true),
            },
            isHead && "◆ ",
            creator,
          ),
          isChosen: isHead,
          markOf: (dealer) => dealers.includes(dealer) ? "yes" : "absent",
        })),
      ),
      multiCoins.length > 0 && h("p", "Select a unit to see its election in setup's DAG."),
    ),
  ];
}

export function setupTab(overview: Overview): View {
  const { status, f } = overview;
  const { setup, setupDag } = state;
  if (!setup) return null;
  const { source, chosen, groupKey, height, founders } = setup;
  const key = groupKey && [
    h("h3", "Public key"),
    h("code.key", groupKey),
    h(
      "p",
      `Any ${counted(f + 1, "validator")} can toss it. This one holds ${
        status.holdsCoinShare ? "a" : "no"
      } share.`,
    ),
  ];
  if (source === "dealer") {
    return card(
      "whole",
      "The coin",
      null,
      h("p.hint", "A trusted dealer made this committee's keys, so there was no setup."),
      key,
    );
  }
  return [
    card(
      "whole",
      "A shared coin, without a trusted dealer",
      groupKey ? "Done" : `Under way, at round ${Math.max(0, height)}`,
      h(
        "p.hint",
        "Ordering falls back on a coin that nobody can foresee. The validators make its keys together in epoch 0, and nobody ever holds the whole secret.",
        source === "log" &&
          (founders.includes(status.validator)
            ? " This validator has restarted since it pruned that epoch, so only the outcome is left."
            : " This validator joined later, so it knows only the outcome."),
      ),
      setupDag?.units[0] && setupLegend(6),
      setupDag?.units[0] && dagFigure(overview, setupDag, {
        rounds: SETUP_ROUNDS,
        captions: [[0, "boxes"], [3, "votes"], [6, "MultiCoins"], [10, "shares"]],
        onSelect: (unit) => selectUnit({ epoch: 0, ...unit }, true),
      }),
    ),
    source === "dag" && history(setup, founders.length),
    stage(
      4,
      "The coin",
      "block 0 of the log",
      "The key sets that the head trusts are summed. One honest dealer among them keeps the sum secret.",
      chosen ? boxes(founders.length, chosen) : h("p.hint", "Not chosen yet."),
      key,
    ),
  ];
}
