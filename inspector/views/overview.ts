import { card, h, type View } from "../dom.ts";
import { dagFigure } from "../figures/dag.ts";
import { plot } from "../figures/plot.ts";
import type { Overview } from "../model.ts";
import { type Sample, state } from "../state.ts";
import { amount } from "../text.ts";
import { committeeCard } from "./committee.ts";
import { dagLegend, selectUnit } from "./dag.ts";
import { sendCard } from "./send.ts";
import { verdictBanner } from "./verdict.ts";

function plotCard(
  title: string,
  unit: string,
  valueOf: (sample: Sample) => number | undefined,
): View {
  const points = state.history.map((sample) => ({ atMs: sample.atMs, value: valueOf(sample) }));
  const latest = points.findLast(({ value }) => value !== undefined)?.value;
  return card(
    "plot",
    title,
    [h("b", latest === undefined ? "–" : amount(latest)), ` ${unit}`],
    plot(title, points),
  );
}

export function overviewTab(overview: Overview): View {
  const { dag, failure } = state;
  return [
    failure ? null : verdictBanner(overview),
    committeeCard(overview),
    sendCard(overview),
    card(
      "strip",
      "The DAG, live",
      dagLegend(),
      dagFigure(overview, dag, { onSelect: (unit) => selectUnit({ epoch: dag!.epoch, ...unit }) }),
    ),
    plotCard("Throughput", "transactions a second", (sample) => sample.perSecond),
    plotCard("Latency", "ms, mean of those sent here", (sample) => sample.latencyMs),
    plotCard("Queue", "transactions waiting", (sample) => sample.queued),
  ];
}
