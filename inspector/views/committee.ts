import { post } from "../api.ts";
import { button, card, h, table, type View } from "../dom.ts";
import { ring } from "../figures/ring.ts";
import { type Condition, conditionsOf } from "../health.ts";
import type { Command, Overview, Process } from "../model.ts";
import { showValidator } from "../poll.ts";
import { state, update } from "../state.ts";
import { amount, counted, duration, sentence, subject } from "../text.ts";
import { showRound } from "./dag.ts";

const DOING: Record<Command, string> = {
  stop: "Stopping…",
  restart: "Starting…",
  fork: "Forking…",
};

async function command(index: number, name: Command): Promise<void> {
  // What a fault does to the others is what is worth seeing.
  const other = state.processes!.findIndex(({ running }, i) => running && i !== index);
  if (index === state.validator && name !== "restart" && other >= 0) showValidator(other);
  await post<Process[]>(index, name).then(
    (processes) => update({ processes }),
    (error) => update({ failure: error.message }),
  );
}

export function controls(index: number): View {
  const { running, doing } = state.processes![index]!;
  const isRbc = state.overview?.status.mode === "rbc";
  const control = (label: string, name: Command, title: string, disabled = false): View =>
    button(label, () => command(index, name), {
      title,
      disabled,
      "aria-label": `${label} validator ${index}`,
    });
  return h(
    "div.controls",
    doing ? h("span.doing", DOING[doing]) : [
      control("Stop", "stop", "End its process", !running),
      control(running ? "Restart" : "Start", "restart", "Start it again from its disk"),
      control(
        "Fork",
        "fork",
        isRbc
          ? "In rbc mode no fork enters the DAG"
          : "Stop it, and sign two units for one round with its keys",
        isRbc,
      ),
    ],
  );
}

function row({ status }: Overview, condition: Condition, index: number): View {
  const peer = status.peers.find(({ validator }) => validator === index);
  const silence = peer?.silentMs == null ? "never heard" : `silent ${duration(peer.silentMs)}`;
  const label = {
    up: peer ? "up" : "on view",
    behind: "behind",
    observing: "observing",
    silent: silence,
    mismatch: "mismatch",
    forker: "forker",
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
    h("td.optional", amount(peer?.length ?? status.length)),
    state.processes && h("td", controls(index)),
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
    state.processes?.map(({ error }, index) =>
      error && h("p.note", h("b", `Validator ${index}. `), sentence(error))
    ),
  ];
}

export function committeeCard(overview: Overview): View {
  const { status, f } = overview;
  const conditions = conditionsOf(overview);
  return card(
    "committee",
    "Committee",
    `Tolerates ${counted(f, "faulty validator")}.${
      state.processes ? " Try it: stop one, or make it fork." : ""
    }`,
    h(
      "div.beside",
      ring(conditions, status.validator),
      table("peers", [
        "#",
        "Link",
        "Lag",
        h("span.optional", "Log"),
        ...state.processes ? [""] : [],
      ], conditions.map((condition, index) => row(overview, condition, index))),
    ),
    consentNote(overview),
    notes(overview),
  );
}
