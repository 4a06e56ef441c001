import assert from "node:assert/strict";
import { KiB, range } from "../../protocol/bytes.ts";
import { verifySegment } from "../../protocol/log/proof.ts";
import { ChannelMeter } from "../../transport/client/channel_meter.ts";
import { waitFor } from "../support/network.ts";
import { never, Stage, take } from "./liars.ts";

Deno.test("a read has the size that is asked for, and the first release is read too", async () => {
  await using stage = new Stage({ epochRounds: 3 });
  const log = range(6).map((i) => `${i}`.repeat(20 * KiB));
  for (const text of log) await stage.client({ honest: true }).submit(text);
  await stage.texts();
  for (const [bytes, count] of [[0, 1], [64 * KiB, 3]]) {
    const { segment } = await stage.ask(0, { type: "readSome", position: 1, bytes });
    const { start, count: last } = verifySegment(stage.committee, segment).at(-1).header;
    assert.equal(start + last, 1 + count);
  }
  const meter = () => new ChannelMeter(() => Promise.resolve());
  assert.deepEqual(await take(stage.client({ meter: meter() }).tail(), 6), log);
  assert.ok(stage.count("readSome") >= 2);

  stage.lies = range(4).map(() => (query, honest) =>
    query.type === "readSome"
      ? Promise.resolve({ type: "refused", code: "bad-request", reason: "" })
      : honest()
  );
  assert.deepEqual(await take(stage.client({ meter: meter() }).tail(), 6), log);
  assert.ok(stage.faults.every(({ cause }) => /in time/.test(cause)));
});

Deno.test("a server that sends junk for ever, and claims that more is on its way, is passed", async () => {
  const meter = new ChannelMeter(never);
  let isLate = false;
  meter.after(0, 100, () => isLate = true);
  await waitFor("it is late", () => (meter.down.add(1024 * KiB), isLate));
});
