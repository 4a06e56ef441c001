import { post, view } from "../api.ts";
import { card, h, type View } from "../dom.ts";
import type { Overview, Provenance } from "../model.ts";
import { type Journey, state, update } from "../state.ts";
import { amount, counted, duration, moment, sentence } from "../text.ts";
import { selectUnit } from "./dag.ts";

const UNIT_TRIES = 60;
const UNIT_RETRY_MS = 500;

let following = new AbortController();

async function send(validator: number, text: string): Promise<void> {
  let journey: Journey = { validator };
  const advance = (news: Partial<Journey>): void => {
    if (state.journey === journey) update({ journey: journey = { ...journey, ...news } });
  };
  update({ journey });
  following.abort();
  following = new AbortController();
  const startMs = performance.now();
  try {
    const { position } = await post<{ position: number }>(validator, "tx", text, following.signal);
    advance({ position, elapsedMs: performance.now() - startMs });
    // A validator that copied the entry from a peer gets its unit only later.
    for (let tries = 0; tries < UNIT_TRIES && state.journey === journey; tries++) {
      const provenance = await view<Provenance>("provenance", { position }).catch(() => undefined);
      if (provenance) advance({ provenance });
      if (provenance?.unit) break;
      await new Promise((resolve) => setTimeout(resolve, UNIT_RETRY_MS));
    }
  } catch (error) {
    advance({ error: (error as Error).message });
  }
}

function timeOf({ timeMs }: { timeMs: number | undefined }, lead: string = ""): View {
  if (timeMs === undefined) return null;
  const exact = new Date(timeMs).toISOString();
  return [lead, h("time", { datetime: exact, title: `Agreed time: ${exact}` }, moment(timeMs))];
}

function stages({ status, f }: Overview, journey: Journey | undefined): View {
  const { position, provenance, elapsedMs } = journey ?? {};
  const unit = provenance?.unit;
  const isOrdered = position !== undefined;
  const isCertified = isOrdered && position < status.certified;
  const stage = (isDone: boolean, title: string, detail: View): View =>
    h("li", { class: isDone && "done" }, h("b", title), h("span", detail));
  return h(
    "ol.journey",
    { class: journey && !journey.error && "under-way" },
    stage(!!journey, "Sent", `to validator ${journey?.validator ?? status.validator}`),
    stage(
      isOrdered,
      "In a unit",
      unit
        ? h("a", {
          href: "#dag",
          onClick: () => selectUnit({ epoch: provenance.epoch, ...unit }, true),
        }, `round ${unit.round}, by ${unit.creator}`)
        : "of the DAG",
    ),
    stage(
      isOrdered,
      "In a batch",
      provenance
        ? [`under head ${provenance.headRound}`, timeOf(provenance, ", at ")]
        : "under a head",
    ),
    stage(
      isOrdered,
      isOrdered ? `Position ${amount(position)}` : "Position",
      isOrdered ? `in ${duration(elapsedMs!)}` : "in the log",
    ),
    stage(isCertified, "Certified", `by ${counted(f + 1, "validator")}`),
  );
}

export function sendCard(overview: Overview): View {
  const { journey } = state;
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    const input = (event.target as HTMLFormElement).querySelector("input")!;
    send(overview.status.validator, input.value || input.placeholder);
    input.value = "";
  };
  return card(
    "send",
    "Follow a transaction",
    null,
    h(
      "form",
      { onSubmit },
      h("input", { "aria-label": "Transaction", "placeholder": "hello", "autocomplete": "off" }),
      h("button.primary", "Send"),
    ),
    stages(overview, journey),
    journey?.error ? h("p.note", sentence(journey.error)) : null,
    h("h3", "End of the log"),
    overview.latest.length === 0
      ? h(
        "p.hint",
        overview.status.length === 0 ? "The log is empty." : "All its entries are pruned.",
      )
      : h(
        "ol.entries",
        overview.latest.toReversed().map(({ position, text, bytes, timeMs }) =>
          h(
            "li",
            { key: position, class: position === journey?.position && "own" },
            h("span", amount(position)),
            h("bdi", text),
            h("span", `${amount(bytes)} B`, timeOf({ timeMs }, " · ")),
          )
        ),
      ),
  );
}
