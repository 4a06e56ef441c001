// Validators by rounds. A batch has one colour, and so have the edges within it.
import { cardWidth, h, type View } from "../dom.ts";
import { conditionsOf } from "../health.ts";
import type { DagView, ElectionView, Overview, UnitView } from "../model.ts";
import { counted, upTo } from "../text.ts";
import { startTrafficButton } from "../traffic.ts";

const GUTTER = 46;
const TOP = 26;
export const COLOURS = 5;

interface Look {
  readonly isHead?: boolean;
  readonly isLoaded?: boolean;
  readonly isFork?: boolean;
}

interface Placed {
  readonly unit: UnitView;
  readonly x: number;
  readonly y: number;
  readonly isVariant: boolean;
}

export function roundsThatFit(): number {
  return Math.max(4, Math.floor((cardWidth() - GUTTER) / (cardWidth() < 600 ? 38 : 52)));
}

export function unitGlyph(r: number, { isHead, isLoaded, isFork }: Look): View {
  const d = 1.5 * r;
  return [
    isFork && h("circle.fork", { r: r + 3.5 }),
    isHead ? h("path.body", { d: `M0 ${-d}L${d} 0 0 ${d} ${-d} 0Z` }) : h("circle.body", { r }),
    isLoaded &&
    h("rect.load", { x: -r / 2.6, y: -r / 2.6, width: r / 1.3, height: r / 1.3, rx: 1 }),
  ];
}

function colourOf({ batch }: UnitView): string {
  return batch === undefined ? "open" : `batch-${batch % COLOURS}`;
}

function place({ units, from, members }: DagView, column: number, row: number): Placed[] {
  const slots = Map.groupBy(units, ({ creator, round }) => `${creator} ${round}`);
  return units.map((unit) => {
    const variants = slots.get(`${unit.creator} ${unit.round}`)!.map(({ id }) => id).sort();
    const offset = (variants.indexOf(unit.id) + 0.5) / variants.length - 0.5;
    return {
      unit,
      x: GUTTER + (unit.round - from + 0.5 + 0.8 * offset) * column,
      y: TOP + (members.indexOf(unit.creator) + 0.5 + 0.4 * offset) * row,
      isVariant: variants.length > 1,
    };
  });
}

/** One path for each kind of edge, since there are thousands of them. */
function edges(
  placed: readonly Placed[],
  kindOf: (child: UnitView, parent: UnitView) => string,
): View {
  const paths = new Map<string, string>([["plain", ""]]);
  for (const { unit, x, y } of placed) {
    for (const parent of unit.parents.map((index) => placed[index]!)) {
      const kind = kindOf(unit, parent.unit);
      paths.set(kind, `${paths.get(kind) ?? ""}M${x} ${y}L${parent.x} ${parent.y}`);
    }
  }
  return [...paths].map(([kind, d]) => h("path.edges", { key: kind, class: kind, d }));
}

function describe({ creator, round, id, batch, isHead, payloadBytes }: UnitView): string {
  const place = isHead
    ? "head"
    : batch === undefined
    ? "not ordered yet"
    : `in the batch of head ${batch}`;
  return `Validator ${creator}, round ${round}: ${place}, ${counted(payloadBytes, "byte")}, ${id}`;
}

export interface DagOptions {
  readonly election?: ElectionView | undefined;
  /** By round, written under it. */
  readonly captions?: readonly (readonly [number, string])[];
  readonly isTall?: boolean;
  /** How many rounds to make room for; by default as many as fit. */
  readonly rounds?: number;
  onSelect(unit: UnitView): void;
}

function captionsOf({ candidate, rounds, decision }: ElectionView): [number, string][] {
  return [
    [candidate.round, "unit"],
    ...rounds.map((
      { round },
    ): [number, string] => [round, round === decision?.round ? "decides" : "vote"]),
  ];
}

export function dagFigure(overview: Overview, dag: DagView | undefined, options: DagOptions): View {
  const { election, isTall, onSelect, captions = election ? captionsOf(election) : [] } = options;
  if (!dag?.units.length) {
    return h(
      "p.empty",
      "No units yet in this epoch. An idle network makes none: send a transaction.",
      startTrafficButton(),
    );
  }
  const conditions = conditionsOf(overview);
  const isDense = dag.members.length > 8;
  const rounds = Math.max(options.rounds ?? roundsThatFit(), dag.to - dag.from + 1);
  const column = (cardWidth() - GUTTER) / rounds;
  const [row, fullR] = isDense ? [26, 7.5] : isTall ? [64, 11] : [46, 10];
  const r = Math.min(fullR, 0.28 * column);
  const [width, bottom] = [GUTTER + rounds * column, TOP + dag.members.length * row];
  const centreOf = (round: number): number => GUTTER + (round - dag.from + 0.5) * column;
  const placed = place(dag, column, row);
  const votes = new Map(
    election?.rounds.flatMap(({ ballots }) => ballots.map(({ id, vote }) => [id, vote])),
  );
  const [candidate, decider] = [election?.candidate.id, election?.decision?.by.id];

  // With many validators only the heads' own edges can be told apart.
  const batchEdge = (child: UnitView, parent: UnitView): string =>
    child.batch !== undefined && child.batch === parent.batch && (child.isHead || !isDense)
      ? colourOf(child)
      : "plain";
  const voteEdge = (child: UnitView, parent: UnitView): string => {
    if (parent.id === candidate && votes.has(child.id) && child.round === parent.round + 1) {
      return "vote-1";
    }
    return child.id === decider && child.round === parent.round + 1 && votes.has(parent.id)
      ? `vote-${votes.get(parent.id)}`
      : "plain";
  };

  const unitView = ({ unit, x, y, isVariant }: Placed): View => {
    const vote = votes.get(unit.id);
    const isMarked = unit.id === candidate || unit.id === decider;
    const isFork = isVariant ||
      dag.forks.some(({ forker, round }) => forker === unit.creator && round === unit.round);
    const size = isVariant ? 0.75 * r : r;
    return h(
      "g.unit",
      {
        "key": unit.id,
        "class": [
          vote === undefined ? colourOf(unit) : `vote-${vote}`,
          unit.isHead && "head",
          election && vote === undefined && !isMarked && "faded",
        ],
        "transform": `translate(${x} ${y})`,
        "role": "button",
        "tabindex": unit.isHead ? 0 : -1,
        // A live DAG moves on before a click is complete.
        "onPointerDown": ({ pointerType }: PointerEvent) =>
          pointerType === "mouse" && onSelect(unit),
        "onClick": () => onSelect(unit),
        "onKeyDown": ({ key }: KeyboardEvent) => key === "Enter" && onSelect(unit),
      },
      h("title", describe(unit)),
      isMarked &&
        h("circle.marked", { r: size * (unit.isHead && vote === undefined ? 1.5 : 1) + 4 }),
      unitGlyph(
        size,
        vote === undefined
          ? { isHead: unit.isHead, isLoaded: unit.payloadBytes > 0, isFork }
          : { isFork },
      ),
      vote !== undefined && h("text", vote),
    );
  };

  const caption = (round: number, label: string): View =>
    round >= dag.from && round < dag.from + rounds &&
    h("text.caption", { x: centreOf(round), y: bottom + 10 }, label);
  return h(
    "svg.dag",
    {
      class: isDense && "dense",
      viewBox: `0 0 ${width} ${bottom + (captions.length > 0 || isTall ? 20 : 0)}`,
    },
    dag.members.map((member, i) =>
      h(
        "g.lane",
        { class: dag.epoch === overview.status.epoch && conditions.get(member) },
        h("rect", { y: TOP + i * row + 1, width, height: row - 2, rx: 6 }),
        h("text", { x: GUTTER / 2 - 2, y: TOP + (i + 0.5) * row }, `v${member}`),
      )
    ),
    h("text.round", { x: GUTTER / 2 - 2, y: TOP / 2 }, "round"),
    upTo(dag.to - dag.from + 1).map((i) =>
      h("text.round", { x: centreOf(dag.from + i), y: TOP / 2 }, dag.from + i)
    ),
    edges(placed, election ? voteEdge : batchEdge),
    placed.map(unitView),
    captions.map(([round, label]) => caption(round, label)),
  );
}
