// Catch-up across sealed epochs asks several peers at once.
import assert from "node:assert/strict";
import fc from "fast-check";
import { firstGap } from "../../actors/catch_up/held_blocks.ts";
import { ServedHeights } from "../../actors/ledger/served_heights.ts";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { bytesPerMs, overWires } from "../../scripts/sim/wires.ts";
import { stage } from "../support/world.ts";

/** Three validators order so much in short epochs. Then the last starts, behind these links. */
async function catchUp({ totalBytes, dataBytes, delayMs, bandwidthOf, plan, prepare }) {
  const it = stage({ epochRounds: 6, duplicateWindow: 2 ** 17, ...plan });
  const late = it.machines[3];
  const others = it.machines.slice(0, 3);
  for (const machine of others) it.world.start(machine);
  const data = new Uint8Array(dataBytes);
  for (let left = totalBytes / dataBytes; left > 0; left -= 3) {
    const ids = others.map((machine) => it.referee.submit([machine], data));
    await it.until(() => ids.every((id) => it.referee.order.includes(id)));
  }
  await it.pass(1500);
  prepare?.(it, late);
  const bytes = [0, 0, 0];
  const delayed = (_from, _to, _envelope, deliver) => it.world.clock.setTimeout(deliver, delayMs);
  const wired = overWires(it.world, (machine) => bandwidthOf(machine === late), delayed);
  it.world.carrier = (from, to, envelope, deliver) => {
    if (to === late) bytes[from.index] += envelope.length;
    wired(from, to, envelope, deliver);
  };
  const { blocks, length } = it.state(0).finality.seal.checkpoint;
  const startMs = it.world.clock.elapsedMs();
  it.world.start(late);
  await it.until(() => it.state(3).log.blocks >= blocks, 120_000);
  const tookMs = it.world.clock.elapsedMs() - startMs;
  return { tookMs, bytes, needed: length * dataBytes, sent: bytes.reduce((a, b) => a + b) };
}

Deno.test("catch-up adds up its peers' narrow uplinks, and gets nothing twice", async () => {
  const { tookMs, bytes, needed, sent } = await catchUp({
    totalBytes: 8 * MiB,
    dataBytes: 64 * KiB,
    delayMs: 10,
    bandwidthOf: (isLate) => isLate ? {} : { up: 4 },
  });
  const aloneMs = needed / bytesPerMs(4);
  assert(tookMs < 0.5 * aloneMs, `${tookMs} ms, where one peer needs ${aloneMs}`);
  assert(sent < 1.1 * needed && bytes.every((part) => part > needed / 5), `${bytes} for ${needed}`);
});

Deno.test("catch-up keeps a long link full", async () => {
  const { tookMs, needed, sent } = await catchUp({
    totalBytes: 36 * MiB,
    dataBytes: 256 * KiB,
    delayMs: 150,
    bandwidthOf: (isLate) => isLate ? { down: 40 } : {},
  });
  // Recall and the windows' growth take about ten round trips.
  const wireMs = needed / bytesPerMs(40);
  assert(tookMs < 1.05 * wireMs + 3000, `${tookMs} ms, where the wire needs ${wireMs}`);
  assert(sent < 1.1 * needed);
});

Deno.test("catch-up asks no more peers at once than its own narrow link can take", async () => {
  // The open epoch's entries come over the same link meanwhile.
  const needed = 3 * MiB;
  const { tookMs, sent } = await catchUp({
    totalBytes: needed,
    dataBytes: 256 * KiB,
    delayMs: 10,
    bandwidthOf: (isLate) => isLate ? { down: 1 } : {},
  });
  assert(
    tookMs < 1.2 * needed / bytesPerMs(1) && sent < 1.2 * needed,
    `${tookMs} ms, ${sent} bytes`,
  );
});

const LIES = {
  "sends nothing": () => [],
  "sends one block and says that more is coming": (message) => [{
    ...message,
    last: false,
    segment: { ...message.segment, blocks: message.segment.blocks.slice(0, 1) },
  }],
  "never ends its answer": (message) => [{ ...message, last: false }],
  "sends other bodies": (message) => [{
    ...message,
    segment: {
      ...message.segment,
      blocks: message.segment.blocks.map(({ header, body }) => ({
        header,
        body: body.toReversed(),
      })),
    },
  }],
};

for (const [name, lie] of Object.entries(LIES)) {
  Deno.test(`catch-up passes over a peer that ${name}`, async () => {
    const { tookMs, needed } = await catchUp({
      totalBytes: 4 * MiB,
      dataBytes: 64 * KiB,
      delayMs: 10,
      bandwidthOf: (isLate) => isLate ? {} : { up: 4 },
      prepare: (it) =>
        it.liar(0).rewrite((message) => message.type === "segment" ? lie(message) : [message]),
    });
    const aloneMs = needed / bytesPerMs(4);
    assert(tookMs < aloneMs, `${tookMs} ms, where one honest peer needs ${aloneMs}`);
  });
}

Deno.test("under protocol 1 catch-up asks only what the first release can answer", async () => {
  const asked = new Set();
  await catchUp({
    totalBytes: MiB,
    dataBytes: 32 * KiB,
    delayMs: 10,
    bandwidthOf: () => ({}),
    plan: { protocol: 1 },
    prepare: (it) => it.world.onPublish.push((_machine, envelope) => asked.add(envelope[0])),
  });
  assert.deepEqual([...asked], [1]);
});

const rangesOf = fc.array(fc.tuple(fc.nat(400), fc.integer({ min: 1, max: 3 })), {
  maxLength: 200,
  size: "max",
});

Deno.test("the first gap is the lowest run of heights that no range covers", () => {
  fc.assert(
    fc.property(rangesOf, fc.nat(400), (pairs, from) => {
      const ranges = pairs.map(([height, count]) => ({ height, end: height + count }));
      const isFree = (at) =>
        at >= from && !ranges.some(({ height, end }) => height <= at && at < end);
      const height = range(400).find(isFree);
      const end = range(400).find((at) => at > height && !isFree(at)) ?? 400;
      assert.deepEqual(
        firstGap(ranges, from, 400),
        height === undefined ? undefined : { height, end },
      );
    }),
    { seed: 1 },
  );
});

Deno.test("no height that a peer has been sent passes for a fresh one", () => {
  fc.assert(
    fc.property(rangesOf, (pairs) => {
      const served = new ServedHeights(0);
      for (const [height, count] of pairs) served.add(height, height + count);
      for (const at of range(404)) {
        const isSent = pairs.some(([height, count]) => height <= at && at < height + count);
        if (isSent || pairs.length <= 64) assert.equal(served.hasAny(at, at + 1), isSent);
      }
    }),
    { seed: 1 },
  );
});
