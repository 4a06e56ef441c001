import { button, card, h, type View } from "../dom.ts";
import type { ActorView, Overview, Trace } from "../model.ts";
import { actorsIn, move } from "../poll.ts";
import { state } from "../state.ts";
import { counted, duration, words } from "../text.ts";
import { actorCards, titleOf } from "./actor.ts";

/** Their instances come and go too fast for a tree, unless one is stuck. */
const FLEETING = ["rbc", "toss"];

function select(actorKey: string, isOver: boolean = false): void {
  const trace = state.actors?.traces.find(({ key }) => key === actorKey);
  move({ actorKey, trace, step: isOver ? 0 : undefined, isPaused: state.isPaused || isOver });
  // On a narrow page the chart is below the lists.
  const detail = document.querySelector(".detail")!;
  if (detail.getBoundingClientRect().top > innerHeight / 2) detail.scrollIntoView();
}

function branch(actor: ActorView): View {
  const { key, chart, status, active, restarts, lastError } = actor;
  const children = actor.children.filter((it) =>
    !FLEETING.includes(it.chart) || state.lasting.has(it.key)
  );
  const states = status === "active"
    ? active.map((id) => words(id.split(".").at(-1)!)).join(" · ")
    : status;
  return h(
    "li",
    { key },
    button(
      [
        h("b", { class: chart === "supervisor" && "supervisor" }, titleOf(actor)),
        restarts > 0 && h("span.badge.behind", counted(restarts, "restart")),
        h("span.states", states),
      ],
      () => select(key),
      {
        "aria-pressed": key === state.actorKey,
        "data-actor": actor.id,
        "data-chart": chart,
        "title": states,
      },
    ),
    lastError !== undefined && h("p.error", lastError),
    children.length > 0 && h("ul", children.map(branch)),
  );
}

function instance(trace: Trace): View {
  const { key, epoch, status, startMs, lastMs } = trace;
  const life = status === "active" ? "" : ` · ${duration(lastMs - startMs)}`;
  return h(
    "li",
    { key },
    button(
      [h("b", titleOf(trace)), h("span.states", `epoch ${epoch}${life}`)],
      () => select(key, true),
      { "aria-pressed": key === state.actorKey, "data-chart": trace.chart },
    ),
  );
}

export function actorsTab(overview: Overview): View {
  const { actors, actorKey } = state;
  if (!actors) return null;
  const isCommon = ({ id }: Trace): number => Number(id.startsWith("unit-"));
  const instances = actors.traces.filter(({ epoch }) => epoch !== undefined)
    .sort((a, b) => isCommon(a) - isCommon(b) || b.startMs - a.startMs);
  return [
    h(
      "div.side",
      card(
        "tree",
        "Supervision tree",
        counted(overview.counters.restarts, "restart"),
        h("ul.tree", branch(actors.tree)),
      ),
      card(
        "instances",
        "Short-lived actors",
        "the latest",
        instances.length > 0
          ? h("ul.tree.flat", instances.map(instance))
          : h("p.hint", "Broadcasts, alerts and tosses that happen while you watch are kept here."),
      ),
    ),
    actorCards(actorsIn(actors.tree).find(({ key }) => key === actorKey)),
  ];
}
