// Demo traffic for the local network, which makes no rounds while it is idle.
import { post } from "./api.ts";
import { button, h, type View } from "./dom.ts";
import { runningMembers, state, update } from "./state.ts";

const TRAFFIC_INTERVAL_MS = 400;
/** A browser has six connections to a server, and a stalled network holds those that send. */
const MAX_WAITING = 2;

let sent = 0;
const waiting = new Set<number>();

/** Every other one goes to the validator on view, whose latency is plotted. */
setInterval(() => {
  const { isStreaming, processes } = state;
  if (!isStreaming || !processes || document.hidden || waiting.size >= MAX_WAITING) return;
  const members = runningMembers();
  const isOwn = sent++ % 2 === 0 && members.includes(state.validator!);
  const index = isOwn ? state.validator : members[(sent >> 1) % members.length];
  if (index === undefined || waiting.has(index)) return;
  waiting.add(index);
  post(index, "tx", `demo ${sent}`).catch(() => {}).then(() => waiting.delete(index));
}, TRAFFIC_INTERVAL_MS);

export function trafficButton(): View {
  const { processes, isStreaming } = state;
  return processes &&
    button([h("i"), "Demo traffic"], () => update({ isStreaming: !isStreaming }), {
      "class": "toggle",
      "aria-pressed": isStreaming,
      "title": "An idle network makes no rounds. This sends a few transactions a second.",
    });
}

/** For a view that has nothing to show without it. */
export function startTrafficButton(): View {
  return state.processes && !state.isStreaming &&
    button("Start demo traffic", () => update({ isStreaming: true }), { class: "primary" });
}
