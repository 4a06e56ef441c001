import assert from "node:assert/strict";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { SendWindow } from "../../transport/client/send_window.ts";

/** Keeps the window full for `count` answers, and gives what is in flight at the end. */
function run(window, flights, count, tookMs) {
  const open = () => flights.reduce((sum, { bytes }) => sum + bytes, 0);
  for (const _ of range(count)) {
    while (window.hasRoom) {
      const bytes = Math.min(MiB / 2, window.flightBytes);
      flights.push({ bytes, end: window.sent(bytes), aheadBytes: open() + bytes });
    }
    const { end, aheadBytes } = flights.shift();
    end(tookMs(aheadBytes));
  }
  return open();
}

Deno.test("a burst starts small, grows while answers are prompt, and shrinks when they are late", () => {
  const [window, flights] = [new SendWindow(), []];
  assert.equal(run(window, flights, 1, () => 100), MiB / 2);
  assert(run(window, flights, 20, () => 100) > 8 * MiB);
  assert(run(window, flights, 24, () => 2000) <= MiB);
});

Deno.test("over a link, it keeps between a quarter of a second and two seconds in flight", () => {
  for (const bytesPerMs of [125, 500, 2500, 12_500]) {
    const window = new SendWindow(true);
    assert.equal(window.flightBytes, 32 * KiB);
    const openMs = run(window, [], 500, (bytes) => 30 + bytes / bytesPerMs) / bytesPerMs;
    assert(openMs > 250 && openMs < 2000, `${openMs} ms at ${bytesPerMs} bytes a ms`);
  }
});
