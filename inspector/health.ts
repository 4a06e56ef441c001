// Is it healthy, and if not, who is the cause?
import type { Overview } from "./model.ts";
import { duration, sentence, subject, upTo } from "./text.ts";

/** Healthy validators are a few rounds apart. */
const BEHIND_ROUNDS = 20;
const STUCK_MS = 5000;

export type Tone = "good" | "warn" | "bad";
export type Condition = "up" | "behind" | "observing" | "silent" | "mismatch" | "forker";

export interface Verdict {
  readonly tone: Tone;
  readonly title: string;
  readonly causes: readonly string[];
}

export function conditionsOf({ status, banned, observers }: Overview): Condition[] {
  return upTo(status.validators).map((index) => {
    const peer = status.peers.find(({ validator }) => validator === index);
    if (banned.includes(index)) return "forker";
    if (peer && peer.link !== "up") return peer.link;
    if (observers.includes(index)) return "observing";
    if (!peer) return "up";
    return peer.lagRounds > BEHIND_ROUNDS || peer.epoch < status.epoch - 1 ? "behind" : "up";
  });
}

export function takesPart(condition: Condition): boolean {
  return condition === "up" || condition === "behind";
}

function causesOf(overview: Overview): string[] {
  const { status: { forkers, queue, faults, reason, warnings }, banned } = overview;
  const conditions = conditionsOf(overview);
  const having = (condition: Condition): number[] =>
    upTo(conditions.length).filter((index) => conditions[index] === condition);
  const say = (indices: readonly number[], one: string, many: string, rest: string): string[] =>
    indices.length > 0 ? [`${subject(indices, one, many)} ${rest}.`] : [];
  return [
    ...say(having("silent"), "is", "are", "silent"),
    ...say(having("mismatch"), "runs", "run", "another committee file or version"),
    ...say(banned, "is", "are", "shut out of this epoch for signing two units in one round"),
    ...say(
      forkers.filter((it) => !banned.includes(it)),
      "has",
      "have",
      "forked in an earlier epoch",
    ),
    ...say(having("observing"), "signs", "sign", "nothing until a later epoch"),
    ...say(having("behind"), "is", "are", "behind"),
    ...queue.full ? ["The queue is full, so new transactions are refused."] : [],
    ...faults.filter(({ cause }) => !reason?.includes(cause))
      .map(({ part, cause }) => sentence(`its ${part} ${cause}`)),
    ...warnings.map(sentence),
  ];
}

export function verdictOf(overview: Overview, stuckMs: number): Verdict {
  const { status: { state, reason = state, bus }, quorum } = overview;
  const causes = causesOf(overview);
  const hasQuorum = conditionsOf(overview).filter(takesPart).length >= quorum;
  // With its own bus down, every peer seems silent.
  if (bus === "down") return { tone: "bad", title: "Not ordering", causes: [sentence(reason)] };
  if (!hasQuorum) return { tone: "bad", title: "Not ordering: no quorum", causes };
  if (state !== "ordering") {
    const titles: Partial<Record<typeof state, string>> = {
      "recalling": "Starting",
      "setup": "Setting up",
      "catching-up": "Catching up",
      "observing": "Observing",
    };
    const title = titles[state];
    return {
      tone: title ? "warn" : "bad",
      title: title ?? "Not ordering",
      causes: [sentence(reason), ...causes],
    };
  }
  if (stuckMs >= STUCK_MS) {
    return { tone: "bad", title: `Nothing ordered for ${duration(stuckMs)}`, causes };
  }
  if (causes.length > 0) {
    return {
      tone: "warn",
      title: `Ordering, despite ${causes.length > 1 ? "faults" : "a fault"}`,
      causes,
    };
  }
  return { tone: "good", title: "Healthy", causes: ["Every validator is heard and keeps up."] };
}
