// Is it healthy, and if not, who is the cause?
import type { Overview, Process } from "./model.ts";
import { duration, sentence, subject } from "./text.ts";

/** Healthy validators are a few rounds apart. */
const BEHIND_ROUNDS = 20;
const STUCK_MS = 5000;
const GUEST_TITLES: Partial<Record<Overview["status"]["state"], string>> = {
  joining: "Joining",
  following: "Leaving",
  retired: "Retired",
};

export type Tone = "good" | "warn" | "bad";
export type Condition = "up" | "behind" | "observing" | "silent" | "mismatch" | "forker";

export type GuestRole = Exclude<Process["role"], "member">;

export interface Verdict {
  readonly tone: Tone;
  readonly title: string;
  readonly causes: readonly string[];
}

function conditionOf({ status, banned, observers }: Overview, member: number): Condition {
  const peer = status.peers.find(({ validator }) => validator === member);
  if (banned.includes(member)) return "forker";
  if (peer && peer.link !== "up") return peer.link;
  if (observers.includes(member)) return "observing";
  if (!peer) return "up";
  return peer.lagRounds > BEHIND_ROUNDS || peer.epoch < status.epoch - 1 ? "behind" : "up";
}

/** The members', by number. */
export function conditionsOf(overview: Overview): Map<number, Condition> {
  return new Map(overview.status.members.map((it) => [it, conditionOf(overview, it)]));
}

/** Those that are no members, by number. The controls know of some that the validator does not. */
export function guestsOf(
  { status, guests }: Overview,
  processes: readonly Process[] = [],
): Map<number, GuestRole> {
  const roles = new Map<number, GuestRole>();
  for (const { validator, hasLeft } of guests) roles.set(validator, hasLeft ? "left" : "joining");
  if (status.state === "joining") roles.set(status.validator, "joining");
  if (status.state === "following") roles.set(status.validator, "left");
  if (status.state === "retired") roles.set(status.validator, "retired");
  for (const { validator, role } of processes) if (role !== "member") roles.set(validator, role);
  return new Map(
    [...roles].filter(([it]) => !status.members.includes(it)).sort(([a], [b]) => a - b),
  );
}

export function countPresent(overview: Overview): number {
  return [...conditionsOf(overview).values()].filter(takesPart).length;
}

function takesPart(condition: Condition): boolean {
  return condition === "up" || condition === "behind";
}

function causesOf(overview: Overview): string[] {
  const { status: { members, forkers, queue, faults, reason, warnings }, banned } = overview;
  const conditions = conditionsOf(overview);
  const having = (condition: Condition): number[] =>
    members.filter((it) => conditions.get(it) === condition);
  const say = (indices: readonly number[], one: string, many: string, rest: string): string[] =>
    indices.length > 0 ? [`${subject(indices, one, many)} ${rest}.`] : [];
  return [
    ...say(having("silent"), "is", "are", "silent"),
    ...say(having("mismatch"), "runs", "run", "another committee file or version"),
    ...say(banned, "is", "are", "shut out of this epoch for signing two units in one round"),
    ...say(
      forkers.filter((it) => members.includes(it) && !banned.includes(it)),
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
  const hasQuorum = countPresent(overview) >= quorum;
  // With its own bus down, every peer seems silent.
  if (bus === "down") return { tone: "bad", title: "Not ordering", causes: [sentence(reason)] };
  // Members do not always answer a guest, so it is no judge of their quorum.
  const guestTitle = GUEST_TITLES[state];
  if (guestTitle) return { tone: "warn", title: guestTitle, causes: [sentence(reason)] };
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
