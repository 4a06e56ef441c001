import { h, type View } from "../dom.ts";
import { conditionsOf, takesPart, type Tone, verdictOf } from "../health.ts";
import type { Overview } from "../model.ts";
import { state } from "../state.ts";
import { amount, sentence } from "../text.ts";
import { controls } from "./committee.ts";

function banner(tone: Tone, title: string, text: string, ...rest: View[]): View {
  return h(
    "section.verdict",
    { class: tone },
    h("i.mark", { "aria-hidden": true }, { good: "✓", warn: "!", bad: "✕" }[tone]),
    h("div.words", { role: "status" }, h("h2", title), h("p", text)),
    ...rest,
  );
}

export function failureBanner(failure: string): View {
  const { processes, validator } = state;
  if (!processes || validator === undefined) return banner("bad", "No answer", sentence(failure));
  const title = `Validator ${validator} ${
    processes[validator]?.running ? "does not answer yet" : "is stopped"
  }`;
  return banner("bad", title, "Start it, or view the network from another.", controls(validator));
}

function quorumMeter(overview: Overview): View {
  const conditions = conditionsOf(overview);
  const present = conditions.filter(takesPart).length;
  return h(
    "div.figure.quorum",
    h(
      "div.meter",
      conditions.map((_, i) =>
        h("i", { class: [i < present && "on", i === overview.quorum - 1 && "needed"] })
      ),
    ),
    h(
      "span",
      `${present} of ${conditions.length} ${
        present === 1 ? "takes" : "take"
      } part, ${overview.quorum} needed`,
    ),
  );
}

export function verdictBanner(overview: Overview): View {
  const { tone, title, causes } = verdictOf(overview, state.stuckMs);
  const { epoch, round, length, mode, protocol } = overview.status;
  const figure = (name: string, value: string): View =>
    h("div.figure", h("b", value), h("span", name));
  return banner(
    tone,
    title,
    causes.join(" "),
    h(
      "div.figures",
      quorumMeter(overview),
      figure(length === 1 ? "log entry" : "log entries", amount(length)),
      figure("epoch", amount(epoch)),
      figure("round", amount(round)),
      figure("mode", mode),
      figure("protocol", `${protocol}`),
    ),
  );
}
