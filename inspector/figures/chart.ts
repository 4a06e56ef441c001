import type { ElkPoint } from "elkjs/lib/elk-api.d.ts";
import { h, type View } from "../dom.ts";
import type { Chart } from "../model.ts";
import { update } from "../state.ts";
import {
  type Arrow,
  type Box,
  type Layout,
  layOut,
  LINE,
  type Line,
  PADDING,
  TITLE,
} from "./chart_layout.ts";

const CORNER = 7;
/** Below this the labels cannot be read, so the chart scrolls. */
const SMALLEST_SCALE = 0.75;

export interface Lights {
  readonly active: readonly string[];
  readonly visited: ReadonlySet<string>;
  readonly taken: ReadonlySet<string>;
}

/** By chart: its layout, or a message in place of it. */
const layouts = new Map<string, Layout | string>();

function lineView({ text, kind, transition }: Line, x: number, y: number, { taken }: Lights): View {
  return h("text", { x, y, class: [kind, taken.has(transition ?? "") && "taken"] }, text);
}

function boxView(box: Box, lights: Lights): View {
  const { id, kind, title, lines, children, x = 0, y = 0, width = 0, height = 0 } = box;
  if (kind === "initial") return h("circle.initial", { cx: x + 5, cy: y + 5, r: 5 });
  const isActive = lights.active.some((it) => it === id || it.startsWith(`${id}.`));
  const isCentred = !children && lines.length === 0;
  return [
    h(
      "g.box",
      {
        "class": [kind, isActive ? "active" : lights.visited.has(id) && "visited"],
        "data-state": id,
      },
      h("rect", { x, y, width, height, rx: 8 }),
      kind === "final" &&
        h("rect", { x: x + 3, y: y + 3, width: width - 6, height: height - 6, rx: 5 }),
      h("text.title", {
        "x": x + (isCentred ? width / 2 : PADDING),
        "y": y + TITLE / 2,
        "text-anchor": isCentred ? "middle" : undefined,
      }, title),
      lines.map((line, i) =>
        lineView(
          line,
          x + PADDING * (line.isIndented ? 2 : 1),
          y + TITLE + (i + 0.4) * LINE,
          lights,
        )
      ),
    ),
    children?.map((child) => boxView(child, lights)),
  ];
}

function rounded(points: readonly ElkPoint[]): string {
  const toward = (from: ElkPoint, to: ElkPoint): string => {
    const share = Math.min(0.5, CORNER / Math.hypot(to.x - from.x, to.y - from.y));
    return `${from.x + (to.x - from.x) * share} ${from.y + (to.y - from.y) * share}`;
  };
  return points.map((point, i) => {
    const [before, after] = [points[i - 1], points[i + 1]];
    if (!before || !after) return `${before ? "L" : "M"}${point.x} ${point.y}`;
    return `L${toward(point, before)}Q${point.x} ${point.y} ${toward(point, after)}`;
  }).join("");
}

function arrowView({ sections = [], transitions }: Arrow, { taken }: Lights): View {
  const isTaken = transitions.some((id) => taken.has(id));
  return sections.map(({ startPoint, bendPoints = [], endPoint }) =>
    h("path.arrow", {
      "class": isTaken && "taken",
      "d": rounded([startPoint, ...bendPoints, endPoint]),
      "marker-end": `url(#${isTaken ? "lit-tip" : "tip"})`,
    })
  );
}

function labelView({ labels = [], lines }: Arrow, lights: Lights): View {
  return labels.map(({ x = 0, y = 0, width = 0, height }) =>
    h(
      "g.label",
      h("rect", { x, y, width, height, rx: 4 }),
      lines.map((line, i) => lineView(line, x + width / 2, y + 2 + (i + 0.5) * LINE, lights)),
    )
  );
}

function tip(id: string): View {
  return h("marker", {
    id,
    viewBox: "0 0 8 8",
    refX: 7.5,
    refY: 4,
    markerWidth: 8,
    markerHeight: 8,
    markerUnits: "userSpaceOnUse",
    orient: "auto",
  }, h("path", { d: "M0 0.5L8 4 0 7.5Z" }));
}

/** How much room the chart would like. */
export function widthOf({ root }: Chart): number {
  const layout = layouts.get(root.id);
  return typeof layout === "object" ? layout.width! : 0;
}

export function chartFigure(chart: Chart, lights: Lights): View {
  const { id } = chart.root;
  if (!layouts.has(id)) {
    layouts.set(id, "Laying out…");
    layOut(chart).catch((error) => `The chart could not be laid out: ${error}`).then((layout) => {
      layouts.set(id, layout);
      update();
    });
  }
  const layout = layouts.get(id)!;
  if (typeof layout === "string") return h("p.empty", layout);
  const { width = 0, height, children, edges } = layout;
  return h(
    "div.scroll.canvas",
    h(
      "svg.chart",
      {
        "key": id,
        "data-chart": id,
        "viewBox": `0 0 ${width} ${height}`,
        "style": { maxWidth: `${width}px`, minWidth: `${SMALLEST_SCALE * width}px` },
      },
      h("defs", tip("tip"), tip("lit-tip")),
      children.map((box) => boxView(box, lights)),
      edges.map((arrow) => arrowView(arrow, lights)),
      edges.map((arrow) => labelView(arrow, lights)),
    ),
  );
}
