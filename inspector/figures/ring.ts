import { h, type View } from "../dom.ts";
import type { Condition, GuestRole } from "../health.ts";

const RADIUS = 80;

/** The validator on view in the middle, and its link to each peer. */
export function ring(conditions: ReadonlyMap<number, Condition | GuestRole>, me: number): View {
  const peers = [...conditions.keys()].filter((it) =>
    it !== me && conditions.get(it) !== "retired"
  );
  const size = Math.min(17, 0.86 * Math.PI * RADIUS / peers.length);
  const places = peers.map((index, i) => {
    const angle = 2 * Math.PI * i / peers.length;
    return { index, x: RADIUS * Math.sin(angle), y: -RADIUS * Math.cos(angle) };
  });
  const node = (kind: string, index: number, x: number, y: number, r: number): View =>
    h(
      "g.member",
      { class: kind },
      h("circle", { cx: x, cy: y, r }),
      r > 6 && h("text", { x, y, "font-size": Math.min(14, r) }, index),
    );
  return h(
    "svg.ring",
    { "viewBox": "-100 -100 200 200", "role": "img", "aria-label": "Links to peers" },
    h("circle.orbit", { r: RADIUS }),
    places.map(({ index, x, y }) => h("line", { class: conditions.get(index), x2: x, y2: y })),
    places.map(({ index, x, y }) => node(conditions.get(index)!, index, x, y, size)),
    node("self", me, 0, 0, 20),
  );
}
