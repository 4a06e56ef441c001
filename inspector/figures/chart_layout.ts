// Turns a chart into boxes and labelled arrows, and has ELK place them.
import type { ELK as Elk, ElkExtendedEdge, ElkNode } from "elkjs/lib/elk-api.d.ts";
import type { Chart, ChartState, ChartTransition } from "../model.ts";
import { condition, duration, words } from "../text.ts";

declare const ELK: new (options: { workerUrl: string }) => Elk;

export const LINE = 14;
export const TITLE = 28;
export const PADDING = 10;
const WRAP_CHARACTERS = 24;
/** A wider chart scrolls on a laptop's screen. */
const WIDE = 1350;

export interface Line {
  readonly text: string;
  readonly kind: "event" | "guard" | "action";
  readonly transition?: string;
  readonly isIndented?: boolean;
}

export interface Box extends ElkNode {
  /** `any` holds what a state with children does in all of them. */
  readonly kind: "state" | "final" | "group" | "region" | "any" | "initial";
  readonly title: string;
  readonly lines: readonly Line[];
  children?: Box[];
}

export interface Arrow extends ElkExtendedEdge {
  readonly lines: Line[];
  readonly transitions: string[];
}

export interface Layout extends ElkNode {
  children: Box[];
  edges: Arrow[];
}

export function statesIn(state: ChartState): ChartState[] {
  return [state, ...state.states.flatMap(statesIn)];
}

const ruler = document.createElement("canvas").getContext("2d")!;

function widthOf(text: string, font: string): number {
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

function widthOfLines(lines: readonly Line[]): number {
  return Math.max(
    0,
    ...lines.map(({ text, kind, isIndented }) =>
      widthOf(text, kind === "event" ? "600 11.5px" : "11.5px") + (isIndented ? PADDING : 0)
    ),
  );
}

function wrapped(text: string, kind: Line["kind"], transition?: string): Line[] {
  const lines = text.match(RegExp(`\\S.{0,${WRAP_CHARACTERS - 1}}(?= |$)|\\S+`, "g")) ?? [];
  return lines.map((text) => ({ text, kind, transition }));
}

function linesOf(source: ChartState, transition: ChartTransition, prefix: string = ""): Line[] {
  const { id, kind, name, guard, actions } = transition;
  const trigger = {
    on: name.startsWith("xstate.error") ? "a child fails" : words(name),
    always: "",
    after: `after ${/^\d+$/.test(name) ? duration(Number(name)) : words(name)}`,
    done: "done",
    error: "failed",
  }[kind];
  const isFallback = source.transitions.slice(0, source.transitions.indexOf(transition))
    .some((other) => other.kind === kind && other.name === name);
  return [
    ...wrapped(prefix + trigger, "event", id),
    ...wrapped(guard ? `if ${condition(guard)}` : isFallback ? "otherwise" : "", "guard", id),
    ...wrapped(actions.length > 0 ? `▸ ${actions.map(words).join(", ")}` : "", "action", id),
  ];
}

function staysIn(state: ChartState, { targets }: ChartTransition): boolean {
  return targets.every((target) => target === state.id);
}

/** What a state does without leaving is written inside it. */
function notesOf(state: ChartState): Line[] {
  const doing = (when: string, names: readonly string[]): Line[] =>
    wrapped(names.length > 0 ? `${when} ▸ ${names.map(words).join(", ")}` : "", "action");
  return [
    doing("entry", state.entry),
    doing("runs", state.invokes.map(({ src }) => src)),
    ...state.transitions.filter((it) => staysIn(state, it))
      .map((it) =>
        linesOf(state, it, it.targets.length > 0 ? "↻ " : it.kind === "on" ? "on " : "")
      ),
    doing("exit", state.exit),
  ].flatMap((lines) => lines.map((line, i) => ({ ...line, isIndented: i > 0 })));
}

function leaf(id: string, kind: Box["kind"], title: string, lines: readonly Line[]): Box {
  const width = Math.max(widthOf(title, "600 13px"), widthOfLines(lines)) + 2 * PADDING + 2;
  return {
    id,
    kind,
    title,
    lines,
    width,
    height: TITLE + (lines.length > 0 ? lines.length * LINE + 6 : 0),
  };
}

function sourceOf(state: ChartState, target: string): string {
  return target.startsWith(`${state.id}.`) ? `${state.id}:any` : state.id;
}

const OPTIONS = {
  "elk.spacing.nodeNode": "18",
  "elk.spacing.edgeNode": "12",
  "elk.spacing.edgeEdge": "10",
  "elk.layered.spacing.nodeNodeBetweenLayers": "16",
  "elk.layered.spacing.edgeNodeBetweenLayers": "12",
  "elk.layered.spacing.edgeEdgeBetweenLayers": "8",
  "elk.layered.cycleBreaking.strategy": "DEPTH_FIRST",
  "elk.layered.nodePlacement.strategy": "NETWORK_SIMPLEX",
};

function contentsOf(state: ChartState): Box[] {
  const notes = notesOf(state);
  const entersItself = state.transitions.some(({ targets }) =>
    targets.some((it) => sourceOf(state, it) !== state.id)
  );
  const initial: Box = {
    id: `${state.id}:initial`,
    kind: "initial",
    title: "",
    lines: [],
    width: 10,
    height: 10,
  };
  return [
    ...state.initial ? [initial] : [],
    ...state.states.map((child): Box =>
      child.states.length === 0
        ? leaf(
          child.id,
          child.type === "final" ? "final" : "state",
          words(child.key),
          notesOf(child),
        )
        : {
          id: child.id,
          kind: state.type === "parallel" ? "region" : "group",
          title: words(child.key) + (child.type === "parallel" ? " (all at once)" : ""),
          lines: [],
          children: contentsOf(child),
          layoutOptions: {
            ...OPTIONS,
            ...state.type === "parallel" ? { "elk.alignment": "TOP" } : {},
            "elk.padding": `[top=${TITLE + 2},left=12,bottom=12,right=12]`,
          },
        }
    ),
    ...notes.length > 0 || entersItself
      ? [leaf(`${state.id}:any`, "any", "in any state", notes)]
      : [],
  ];
}

/** Transitions between the same two states share an arrow. */
function arrowsOf(root: ChartState): Arrow[] {
  const arrows = new Map<string, Arrow>();
  const between = (source: string, target: string): Arrow => {
    const id = `${source}>${target}`;
    if (!arrows.has(id)) {
      arrows.set(id, { id, sources: [source], targets: [target], lines: [], transitions: [] });
    }
    return arrows.get(id)!;
  };
  for (const state of statesIn(root)) {
    if (state.initial) between(`${state.id}:initial`, `${state.id}.${state.initial}`);
    for (const transition of state.transitions.filter((it) => !staysIn(state, it))) {
      for (const target of transition.targets) {
        const arrow = between(sourceOf(state, target), target);
        const [first, ...rest] = linesOf(state, transition);
        const joint = arrow.lines.length > 0 ? "or " : "";
        if (first) arrow.lines.push({ ...first, text: joint + first.text }, ...rest);
        arrow.transitions.push(transition.id);
      }
    }
  }
  return [...arrows.values()].map((arrow) => ({
    ...arrow,
    labels: arrow.lines.length === 0 ? [] : [{
      text: arrow.id,
      width: widthOfLines(arrow.lines) + 8,
      height: arrow.lines.length * LINE + 4,
      layoutOptions: { "elk.edgeLabels.inline": "true" },
    }],
  }));
}

// Started at once: the validator that serves the worker's script may be stopped later.
const elk = new ELK({ workerUrl: "inspector/lib/elk-worker.js" });

async function arrange(root: ChartState, unseen: readonly Arrow[]): Promise<Layout> {
  return await elk.layout({
    id: root.id,
    children: contentsOf(root),
    edges: [...arrowsOf(root), ...unseen],
    layoutOptions: {
      ...OPTIONS,
      "elk.algorithm": "layered",
      "elk.direction": "DOWN",
      "elk.hierarchyHandling": "INCLUDE_CHILDREN",
      "elk.json.shapeCoords": "ROOT",
      "elk.json.edgeCoords": "ROOT",
      "elk.padding": "[top=6,left=6,bottom=6,right=6]",
    },
  }) as Layout;
}

/** Where regions are too wide side by side, unseen arrows lift the first above the rest. */
export async function layOut({ root }: Chart): Promise<Layout> {
  const flat = await arrange(root, []);
  if (root.type !== "parallel" || flat.width! <= WIDE) return flat;
  const [first, ...rest] = root.states.map(({ id }) => id);
  const unseen = rest.map((id) => ({
    id: `${id}:below`,
    sources: [first!],
    targets: [id],
    lines: [],
    transitions: [],
  }));
  const stacked = await arrange(root, unseen);
  return {
    ...stacked,
    edges: stacked.edges.filter(({ id }) => !unseen.some((it) => it.id === id)),
  };
}
