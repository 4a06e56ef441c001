import { card, h, type View } from "../dom.ts";
import { dagFigure } from "../figures/dag.ts";
import { dagLegend } from "../figures/legend.ts";
import { plot } from "../figures/plot.ts";
import type { Overview } from "../model.ts";
import { type Sample, state } from "../state.ts";
import { amount } from "../text.ts";
import { changeCard } from "./change.ts";
import { committeeCard } from "./committee.ts";
import { selectUnit } from "./dag.ts";
import { sendCard } from "./send.ts";
import { verdictBanner } from "./verdict.ts";

/** An older value is history, and no longer stands for the present. */
const CURRENT_MS = 2500;

function plotCard(
  title: string,
  unitOf: (shown: string | undefined) => string,
  valueOf: (sample: Sample) => number | undefined,
): View {
  const points = state.history.map((sample) => ({ atMs: sample.atMs, value: valueOf(sample) }));
  const latest = points.findLast(({ atMs, value }) =>
    value !== undefined && points.at(-1)!.atMs - atMs < CURRENT_MS
  )?.value;
  const shown = latest === undefined ? undefined : amount(latest);
  return card("plot", title, [h("b", shown ?? "–"), ` ${unitOf(shown)}`], plot(title, points));
}

function transactions(rest: string): (shown: string | undefined) => string {
  return (shown) => `${shown === "1" ? "transaction" : "transactions"} ${rest}`;
}

function latencyUnit(shown: string | undefined): string {
  return shown ? "ms, mean of those sent here" : "nothing sent here is being ordered";
}

export function overviewTab(overview: Overview): View {
  const { dag, failure } = state;
  return [
    failure ? null : verdictBanner(overview),
    changeCard(overview),
    committeeCard(overview),
    sendCard(overview),
    card(
      "strip",
      "The DAG, live",
      dagLegend(),
      dagFigure(overview, dag, { onSelect: (unit) => selectUnit({ epoch: dag!.epoch, ...unit }) }),
    ),
    plotCard("Throughput", transactions("a second"), (sample) => sample.perSecond),
    plotCard("Latency", latencyUnit, (sample) => sample.latencyMs),
    plotCard("Queue", transactions("waiting"), (sample) => sample.queued),
  ];
}
