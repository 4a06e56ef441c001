import assert from "node:assert/strict";
import { MiB } from "../../protocol/bytes.ts";
import { SendWindow } from "../../transport/client/send_window.ts";

/** Fills the window with batches of half a MiB, ends them all, and gives how many fitted. */
function flight(window, lateness) {
  let batches = 0;
  for (; window.hasRoom; batches++) window.sent(MiB / 2);
  for (let i = 0; i < batches; i++) {
    window.ended(MiB / 2, lateness);
    window.sent(MiB / 2);
  }
  for (let i = 0; i < batches; i++) window.ended(MiB / 2, 0.75);
  return batches;
}

Deno.test("a burst starts small, grows while answers are prompt, and shrinks when they are late", () => {
  const window = new SendWindow();
  const sizes = [0.1, 0.1, 0.1, 0.1, 2, 2].map((lateness) => flight(window, lateness));
  assert.equal(sizes[0], 2);
  assert(sizes[4] > 2 * sizes[0], `${sizes}`);
  assert.equal(sizes[5], 2);
});
