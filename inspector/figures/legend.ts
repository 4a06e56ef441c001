// What the colours and shapes of a DAG's picture mean.
import { h, type View } from "../dom.ts";
import { upTo } from "../text.ts";
import { COLOURS, unitGlyph } from "./dag.ts";

function sample(kind: string, look: Parameters<typeof unitGlyph>[1] = {}): View {
  return h("svg", { viewBox: "-14 -14 28 28" }, h(`g.unit.${kind}`, unitGlyph(9, look)));
}

/** While a unit is selected, colour shows the votes on it. */
export function dagLegend(hasVotes: boolean = false): View {
  const batches = upTo(COLOURS).map((i) => sample(`batch-${i}`));
  return h(
    "div.legend",
    hasVotes
      ? [
        h("span", sample("vote-1"), "votes 1, for the selected unit"),
        h("span", sample("vote-0"), "votes 0, against it"),
        h("span", sample("batch-0.faded"), "pale: no part in the decision"),
      ]
      : h("span", h("i", batches), "one colour for each batch of units ordered together"),
    h("span", sample("batch-0", { isHead: true }), "the batch's head"),
    h("span", sample("open"), "not ordered yet"),
    h("span", sample("batch-0", { isLoaded: true }), "carries data"),
    h("span", sample("open", { isFork: true }), "fork"),
  );
}

/** Setup has a single batch, whose head is of this round. */
export function setupLegend(headRound: number): View {
  const batch = `batch-${headRound % COLOURS}`;
  return h(
    "div.legend",
    h("span", sample(batch, { isHead: true }), "the elected head, whose key boxes make the coin"),
    h("span", sample(batch), "coloured: the units that it has seen"),
    h("span", sample("open"), "hollow: all others"),
    h("span", sample(batch, { isLoaded: true }), "carries a key box, votes or shares"),
  );
}
