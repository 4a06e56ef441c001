// How far a change of committee has come, and whom it waits for.
import { card, h, type View } from "../dom.ts";
import type { Attempt, Overview } from "../model.ts";
import { processOf, state } from "../state.ts";
import { sentence, subject } from "../text.ts";

type Change = NonNullable<Overview["status"]["change"]>;

const STEPS = [
  ["starting", "Start", "The newcomer copies the log"],
  ["approving", "Approval", "A quorum of members agrees"],
  ["dealing", "Key boxes", "Members deal their shares anew"],
  ["acknowledging", "Acknowledgements", "New members check their keys"],
  ["handing-over", "Handover", "The old committee seals its epoch"],
  ["finishing", "New committee", "It orders, and leavers retire"],
] as const;

type Step = typeof STEPS[number][0] | "done";

function listed(numbers: readonly number[]): string {
  return numbers.join(", ");
}

function progressOf(
  { phase, waitsFor, approvals, boxes, cancelledBy }: Change,
  { quorum, f }: Overview,
): string {
  const certified = boxes.filter((it) => it.certified).length;
  return [
    {
      "approving": `Approvals: ${approvals[0]?.by.length} of the ${quorum} needed.`,
      "dealing": `Key boxes: ${boxes.length} of the ${f + 1} needed.`,
      "acknowledging": `Certified boxes: ${certified} of the ${f + 1} needed.`,
      "handing-over": "It waits for the seal of this epoch.",
    }[phase],
    waitsFor.length > 0 &&
    `It waits for validator${waitsFor.length > 1 ? "s" : ""} ${listed(waitsFor)}.`,
    cancelledBy.length > 0 &&
    `${subject(cancelledBy, "has", "have")} cancelled it, and ${quorum} must.`,
  ].filter(Boolean).join(" ");
}

function outcomeOf({ newcomer, replaced }: Attempt): View {
  if (replaced === undefined) return `Validator ${newcomer} has joined.`;
  const [old, url] = [processOf(replaced), processOf(newcomer)?.url];
  const servedThis = old && !old.running && new URL(old.url).port === location.port;
  return [
    `Validator ${newcomer} has replaced validator ${replaced}.`,
    servedThis &&
    [" That one served this page, so to load it again, open ", h("a", { href: url }, url), "."],
  ];
}

function placeOf(overview: Overview, attempt: Attempt | undefined): [Step, View] | undefined {
  const { change, members } = overview.status;
  if (change) return [change.phase, progressOf(change, overview)];
  if (!attempt || attempt.failure) return undefined;
  if (attempt.newcomer !== undefined) {
    const after = [...attempt.from.filter((it) => it !== attempt.replaced), attempt.newcomer];
    return listed(members) === listed(after) ? ["done", outcomeOf(attempt)] : undefined;
  }
  if (listed(members) === listed(attempt.from)) return ["starting", "A new validator is starting."];
  const retiring = attempt.replaced === undefined
    ? ""
    : `, and for validator ${attempt.replaced} to retire`;
  return ["finishing", `It waits for the newcomer to order${retiring}.`];
}

export function changeCard(overview: Overview): View {
  const attempt = state.changes?.latest;
  const place = placeOf(overview, attempt);
  if (!place) return null;
  const [step, text] = place;
  const { change, members } = overview.status;
  // An operator's change may have no newcomer, or one that has yet to start.
  const isOwn = !change || (attempt && attempt.newcomer === undefined && !attempt.failure);
  const steps = isOwn ? STEPS : STEPS.slice(1);
  const reached = step === "done" ? steps.length : steps.findIndex(([name]) => name === step);
  const [from, to] = change
    ? [members, change.members]
    : [attempt!.from, step === "starting" ? [] : members];
  return card(
    "change",
    "Change of committee",
    `Members ${listed(from)}${to.length > 0 ? ` → ${listed(to)}` : ""}`,
    h(
      "ol.journey.under-way",
      { "data-step": step },
      steps.map(([name, title, detail], i) =>
        h(
          "li",
          { "class": i < reached && "done", "aria-current": name === step ? "step" : undefined },
          h("b", title),
          h("span", detail),
        )
      ),
    ),
    h("p", { role: "status" }, text),
  );
}

/** Why the last thing that was asked of the controls has not happened. */
export function changeNotes(): View {
  const { refusal, changes } = state;
  const failure = changes?.latest?.failure;
  return [
    refusal && h("p.note", h("b", "Refused. "), sentence(refusal)),
    failure && h("p.note", h("b", "The change has failed. "), sentence(failure)),
  ];
}
