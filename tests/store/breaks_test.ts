import assert from "node:assert/strict";
import fc from "fast-check";
import { isDamaged } from "../../actors/store/breaks.ts";
import { File } from "../../actors/store/file.ts";
import { Frames } from "../../actors/store/frames.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import * as c from "../../protocol/codec.ts";
import { Random } from "../../scripts/sim/random.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";

const codec = c.versioned("a record", 1, c.bytes(5000));
const framesOn = (disk) => new Frames(new File(disk, "file"), nativeCrypto, codec);
const records = fc.array(fc.record({ length: fc.nat(3000), zeros: fc.boolean() }), {
  minLength: 1,
  maxLength: 6,
});

function written(records, random) {
  const disk = new MemoryDisk();
  const frames = framesOn(disk);
  const offsets = records.map(({ length, zeros }) =>
    frames.append(zeros ? new Uint8Array(length) : random.bytes(length))
  );
  frames.file.write();
  return { disk, offsets, file: disk.files.get("file") };
}

function verdict(disk, flushedBytes) {
  const frames = framesOn(disk);
  return isDamaged(frames, [...frames.scan()].at(-1)?.end ?? 0, flushedBytes);
}

Deno.test("lost sectors and a cut are no damage beyond the mark, and are damage below it", () => {
  let broken = 0;
  fc.assert(
    fc.property(records, fc.nat(), (records, seed) => {
      const random = new Random(seed);
      const { disk, offsets, file } = written(records, random);
      const [flushed, whole] = [random.pick(offsets), disk.read("file", 0, file.size)];
      for (let at = flushed; at < file.size; at += 512 - at % 512) {
        if (random.chance(0.3)) file.buffer.fill(0, at, at + 512 - at % 512);
      }
      if (random.chance(0.5)) file.size = flushed + random.below(file.size - flushed);
      const changed = whole.filter((byte, i) => i >= file.size || byte !== file.buffer[i]);
      // A hole that changes a single bit cannot be told from rot.
      if (changed.length < 2) return;
      broken++;
      assert.equal(verdict(disk, flushed), false);
      assert.equal(verdict(disk, whole.length), true);
    }),
    { seed: 1, numRuns: 500 },
  );
  assert(broken > 200);
});

Deno.test("a flipped bit is damage wherever it is, whatever the mark says", () => {
  fc.assert(
    fc.property(records, fc.nat(), (records, seed) => {
      const random = new Random(seed);
      const { disk, offsets, file } = written(records, random);
      const at = random.chance(0.5) ? offsets.at(-1) + random.below(12) : random.below(file.size);
      file.buffer[at] ^= 1 << random.below(8);
      for (const mark of [undefined, 0, file.size]) assert.equal(verdict(disk, mark), true);
    }),
    { seed: 1, numRuns: 500 },
  );
});
