import { card, h, table, type View } from "../dom.ts";
import { ring } from "../figures/ring.ts";
import { type Condition, conditionsOf, type GuestRole, guestsOf } from "../health.ts";
import type { Overview } from "../model.ts";
import { processOf, state } from "../state.ts";
import { amount, counted, duration, sentence, subject } from "../text.ts";
import { changeNotes } from "./change.ts";
import { addButton, controls } from "./controls.ts";
import { showRound } from "./dag.ts";

/** Those with the highest numbers. */
const RETIRED_SHOWN = 3;

function row({ status, guests }: Overview, condition: Condition | GuestRole, index: number): View {
  const process = processOf(index);
  const peer = status.peers.find(({ validator }) => validator === index);
  const claims = index === status.validator
    ? status
    : peer ?? guests.find(({ validator }) => validator === index);
  const silence = peer?.silentMs == null ? "never heard" : `silent ${duration(peer.silentMs)}`;
  const label = {
    up: peer ? "up" : "on view",
    behind: "behind",
    observing: "observing",
    silent: silence,
    mismatch: "mismatch",
    forker: "forker",
    joining: "joining",
    left: "has left",
    retired: "retired",
  };
  return h(
    "tr",
    { "key": index, "data-condition": condition },
    h("th", { scope: "row" }, index),
    h(
      "td",
      h("span.badge", {
        class: !peer && condition === "up" ? "self" : condition,
        title: peer?.detail,
      }, label[condition]),
    ),
    h(
      "td",
      peer
        ? [amount(peer.lagRounds), h("span.optional", peer.lagRounds === 1 ? " round" : " rounds")]
        : "–",
    ),
    h("td.optional", claims && condition !== "retired" ? amount(claims.length) : "–"),
    state.processes && h("td", process && controls(process)),
  );
}

function consentNote({ status: { consents }, quorum }: Overview): View {
  if (!consents) return null;
  const who = consents.length > 0
    ? subject(consents, "consents", "consent")
    : "No validator is known to consent";
  return h(
    "p.hint",
    h("b", "Protocol 1. "),
    `${who} to protocol 2, which needs ${quorum}.`,
  );
}

function notes({ evidence, status }: Overview): View {
  return [
    evidence.map(({ forker, epoch, round, units }) =>
      h(
        "p.note.forker",
        h("b", "Fork evidence. "),
        `Validator ${forker} signed both `,
        h("code", units[0]),
        " and ",
        h("code", units[1]),
        " for ",
        epoch === status.epoch
          ? h("a", { href: "#dag", onClick: () => showRound(epoch, round) }, `round ${round}`)
          : `round ${round}`,
        ` of epoch ${epoch}.`,
      )
    ),
    status.peers.map(({ validator, detail }) =>
      detail && h("p.note", `Validator ${validator}: ${detail}.`)
    ),
    state.processes?.map(({ error, validator }) =>
      error && h("p.note", h("b", `Validator ${validator}. `), sentence(error))
    ),
    changeNotes(),
  ];
}

export function committeeCard(overview: Overview): View {
  const { status, f } = overview;
  const guests = [...guestsOf(overview, state.processes)];
  const retired = guests.filter(([, role]) => role === "retired").slice(-RETIRED_SHOWN);
  const conditions = new Map<number, Condition | GuestRole>([
    ...conditionsOf(overview),
    ...guests.filter(([, role]) => role !== "retired"),
    ...retired,
  ]);
  return card(
    "committee",
    "Committee",
    [
      `Tolerates ${counted(f, "faulty validator")}.`,
      state.processes && [" Try it: stop one, or make it fork.", addButton()],
    ],
    h(
      "div.beside",
      ring(conditions, status.validator),
      table("peers", [
        "#",
        "Link",
        "Lag",
        h("span.optional", "Log"),
        ...state.processes ? [""] : [],
      ], [...conditions].map(([index, condition]) => row(overview, condition, index))),
    ),
    consentNote(overview),
    notes(overview),
  );
}
