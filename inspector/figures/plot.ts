import { h, type View } from "../dom.ts";
import { HISTORY_MS } from "../state.ts";

const GAP_MS = 5000;

export interface Point {
  readonly atMs: number;
  readonly value: number | undefined;
}

/** The next of 1, 2, 5, 10, 20… */
function ceiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return power * [1, 2, 5, 10].find((step) => step * power >= value)!;
}

/** The last minute of a series. A long wait between values leaves a gap. */
export function plot(title: string, points: readonly Point[]): View {
  const top = ceiling(Math.max(0, ...points.map(({ value }) => value ?? 0)));
  const endMs = points.at(-1)?.atMs ?? 0;
  const runs: [number, number][][] = [];
  let lastMs = -Infinity;
  for (const { atMs, value } of points) {
    if (value === undefined) continue;
    if (atMs - lastMs > GAP_MS) runs.push([]);
    runs.at(-1)!.push([100 - 100 * (endMs - atMs) / HISTORY_MS, 100 - 100 * value / top]);
    lastMs = atMs;
  }
  return h(
    "div.axes",
    h("div.y", h("span", top.toLocaleString("en", { notation: "compact" })), h("span", 0)),
    h(
      "svg",
      {
        "viewBox": "0 0 100 100",
        "preserveAspectRatio": "none",
        "role": "img",
        "aria-label": title,
      },
      h("path.grid", { d: "M0 0H100M0 50H100M0 100H100" }),
      runs.map((run) => [
        h("path.area", { d: `M${run[0]![0]} 100L${run.join(" ")}V100Z` }),
        h("path.line", { d: `M${run[0]}L${run.join(" ")}` }),
      ]),
    ),
    h("div.x", h("span", "a minute ago"), h("span", "now")),
  );
}
