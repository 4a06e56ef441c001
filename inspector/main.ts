import { render } from "preact";
import { button, h, type View } from "./dom.ts";
import { conditionsOf, verdictOf } from "./health.ts";
import { move, pollForever, showValidator } from "./poll.ts";
import { changes, state, type Tab, TABS, update } from "./state.ts";
import { trafficButton } from "./traffic.ts";
import { actorsTab } from "./views/actors.ts";
import { dagTab, selectUnit } from "./views/dag.ts";
import { overviewTab } from "./views/overview.ts";
import { setupTab } from "./views/setup.ts";
import { failureBanner } from "./views/verdict.ts";

const ICON = document.querySelector<HTMLLinkElement>("link[rel=icon]")!.href;
const VIEWS = { overview: overviewTab, dag: dagTab, actors: actorsTab, setup: setupTab };

function switcher(): View {
  const { processes, overview, validator } = state;
  const conditions = overview && conditionsOf(overview);
  if (!processes) return overview && h("div.switcher", `Validator ${overview.status.validator}`);
  return h(
    "div.switcher",
    h("span", "View from validator"),
    h(
      "div.choices",
      processes.filter(({ role, running }) => running || role !== "retired").map((
        { running, validator: index },
      ) =>
        button(index, () => showValidator(index), {
          "class": [!running && "stopped", conditions?.get(index) === "forker" && "forker"],
          "aria-label": `View from validator ${index}`,
          "aria-pressed": index === validator,
        })
      ),
    ),
  );
}

function topBar(): View {
  const { overview, failure, stuckMs, tab } = state;
  const tone = failure ? "bad" : overview && verdictOf(overview, stuckMs).tone;
  return h(
    "header.top",
    h(
      "h1",
      h("img", { src: ICON, alt: "" }),
      "Aleph",
      h("small", overview?.status.network),
    ),
    h(
      "nav",
      Object.entries(TABS).map(([name, label]) =>
        h(
          "a",
          { "href": `#${name}`, "aria-current": name === tab ? "page" : undefined },
          name === "overview" && h("i.dot", { class: tone }),
          label,
        )
      ),
    ),
    trafficButton(),
    switcher(),
  );
}

function page(): View {
  const { overview, failure, tab } = state;
  return [
    topBar(),
    h(
      "main",
      { class: [`${tab}-tab`, failure && "stale"] },
      failure ? failureBanner(failure) : null,
      overview ? VIEWS[tab](overview) : !failure && h("p.empty", "Connecting…"),
    ),
  ];
}

function followAddress(): void {
  const name = location.hash.slice(1);
  move({ tab: Object.hasOwn(TABS, name) ? name as Tab : "overview" });
}

let isDue = false;
changes.addEventListener("change", () => {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    render(page(), document.getElementById("page")!);
  });
});
addEventListener("hashchange", followAddress);
addEventListener(
  "resize",
  () => state.selection && state.tab === "dag" ? selectUnit(state.selection) : update(),
);
followAddress();
pollForever();
