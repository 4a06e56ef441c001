import { button, card, h, type View } from "../dom.ts";
import { chartFigure, widthOf } from "../figures/chart.ts";
import { statesIn } from "../figures/chart_layout.ts";
import type { ActorView, Chart, Facts, Step, Trace } from "../model.ts";
import { move } from "../poll.ts";
import { state, update } from "../state.ts";
import { amount, duration, words } from "../text.ts";
import { startTrafficButton } from "../traffic.ts";

/** Most states last for microseconds, so the way through them stays lit for a moment. */
const TRAIL_MS = 700;
const LIVE_STEPS = 14;

export function titleOf({ id, chart }: Pick<Trace, "id" | "chart">): string {
  const [kind, first, second] = id.split("-");
  if (chart === "alert") return `alert on forker ${first}`;
  if (chart === "toss") return `toss of ${kind === "timed" ? "round" : kind} ${first}`;
  if (chart !== "rbc") return words(id);
  return kind === "unit"
    ? `RBC: ${first}'s unit of round ${second}`
    : `RBC: ${first}'s alert on ${second}`;
}

function factList(facts: Facts): View {
  return h(
    "dl.facts",
    Object.entries(facts).map(([name, value]) =>
      h(
        "div",
        h("dt", name, typeof value === "object" && ` (${value.needed} needed)`),
        h(
          "dd",
          typeof value === "object"
            ? h(
              "span.pips",
              value.among.map((i) => h("i", { class: value.heard.includes(i) && "on" }, i)),
            )
            : typeof value === "boolean"
            ? value ? "yes" : "no"
            : typeof value === "number"
            ? amount(value)
            : value,
        ),
      )
    ),
  );
}

function effectOf({ root }: Chart, step: Step): string {
  const name = (id: string): string => words(id.split(".").at(-1)!);
  return statesIn(root).flatMap((source) =>
    source.transitions.filter(({ id }) => step.transitions.includes(id)).map((
      { targets, actions },
    ) =>
      [
        targets.length > 0 && `${source === root ? "" : name(source.id)} → ${targets.map(name)}`,
        actions.map(words).join(", "),
      ]
        .filter(Boolean).join(": ") || "handled"
    )
  ).join("; ");
}

function stepper(chart: Chart, steps: readonly Step[], at: number): View {
  const { isPaused } = state;
  if (!isPaused) {
    return h(
      "div.toolbar",
      button("Pause and step", () => move({ isPaused: true })),
      h(
        "span.hint",
        "Boxes are states: the active one is filled, and the way just taken is lit. Bold is an event, orange a condition, ▸ an action.",
      ),
    );
  }
  const go = (step: number): void => update({ step });
  const step = steps[at];
  return h(
    "div.toolbar",
    button("Go live", () => move({ isPaused: false, step: undefined }), { class: "primary" }),
    button("← Back", () => go(at - 1), { disabled: at <= 0 }),
    button("Next →", () => go(at + 1), { disabled: at >= steps.length - 1 }),
    h("input", {
      "type": "range",
      "min": 0,
      "max": steps.length - 1,
      "value": at,
      "aria-label": "Step",
      "onInput": (event: Event) => go(Number((event.target as HTMLInputElement).value)),
    }),
    h(
      "span.step",
      step
        ? [
          h("b", `Step ${at + 1} of ${steps.length}`),
          ` ${words(step.event)}: ${effectOf(chart, step)}`,
        ]
        : "No step was recorded.",
    ),
  );
}

function eventList(chart: Chart, steps: readonly Step[], at: number, nowMs: number): View {
  if (steps.length === 0) {
    return [h("p.hint", "Nothing has happened since you began to watch."), startTrafficButton()];
  }
  const originMs = state.trace?.epoch === undefined ? undefined : steps[0]!.atMs;
  const rows = steps.map((step, index) =>
    h(
      "li",
      {
        key: step.number,
        class: state.isPaused && index === at && "current",
        onClick: () => state.isPaused ? update({ step: index }) : move({ isPaused: true }),
      },
      h(
        "time",
        originMs === undefined
          ? `${duration(nowMs - step.atMs)} ago`
          : `+${duration(step.atMs - originMs)}`,
      ),
      h("div", h("b", words(step.event)), h("span", effectOf(chart, step))),
    )
  );
  return h("ol.events.scroll", (state.isPaused ? rows : rows.slice(-LIVE_STEPS)).reverse());
}

/** The selected actor, live or at one step of its trace. One that has ended has its trace alone. */
export function actorCards(actor: ActorView | undefined): View {
  const { trace, isPaused, charts, actors } = state;
  const named = actor ?? trace;
  const chart = charts?.find(({ root }) => root.id === named?.chart);
  if (!named || !chart) {
    return h("div.detail", card("actor", "State chart", null, h("p.empty", "Select an actor.")));
  }
  const steps = trace?.steps ?? [];
  const at = Math.min(state.step ?? Infinity, steps.length - 1);
  const step = isPaused || !actor ? steps[at] : undefined;
  const trail = step ? [step] : steps.filter(({ atMs }) => actors!.atMs - atMs < TRAIL_MS);
  const isNow = !step?.facts && at < steps.length - 1;
  return h(
    "div.detail",
    { style: { "--chart": `${widthOf(chart)}px` } },
    card(
      "actor",
      titleOf(named),
      chart.about,
      stepper(chart, steps, at),
      h("div", {
        class: isNow && "dimmed",
        title: isNow ? "These are the values at the pause" : undefined,
      }, factList(step?.facts ?? actor?.facts ?? {})),
      chartFigure(chart, {
        active: step?.active ?? actor?.active ?? [],
        visited: new Set(trail.flatMap(({ active }) => active)),
        taken: new Set(trail.flatMap(({ transitions }) => transitions)),
      }),
    ),
    card("history", "Recent events", "newest first", eventList(chart, steps, at, actors!.atMs)),
  );
}
