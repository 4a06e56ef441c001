import { h, type View } from "../dom.ts";
import { countPresent, type Tone, verdictOf } from "../health.ts";
import type { Overview } from "../model.ts";
import { processOf, state } from "../state.ts";
import { amount, sentence } from "../text.ts";
import { controls } from "./controls.ts";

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
  const process = processOf(state.validator);
  if (!process) return banner("bad", "No answer", sentence(failure));
  const { validator, running, role } = process;
  if (running && role === "joining") {
    return banner(
      "warn",
      `Validator ${validator} is joining`,
      "It can be viewed once the members have approved it.",
    );
  }
  const title = `Validator ${validator} ${running ? "does not answer yet" : "is stopped"}`;
  return banner("bad", title, "Start it, or view the network from another.", controls(process));
}

function quorumMeter(overview: Overview): View {
  const { members } = overview.status;
  const present = countPresent(overview);
  return h(
    "div.figure.quorum",
    h(
      "div.meter",
      members.map((_, i) =>
        h("i", { class: [i < present && "on", i === overview.quorum - 1 && "needed"] })
      ),
    ),
    h(
      "span",
      `${present} of ${members.length} ${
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
