import assert from "node:assert/strict";
import fc from "fast-check";
import { openDisk, openDiskForReading } from "../../host/home/file_disk.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { tempDir } from "../support/cli.ts";

Deno.test("the file disk acts as the memory disk does", () => {
  const bytes = fc.tuple(fc.constantFrom(0, 3, 500, 70_000), fc.nat(255))
    .map(([length, fill]) => new Uint8Array(length).fill(fill));
  const kinds = fc.constantFrom("append", "overwrite", "truncate", "replace", "remove");
  const step = fc.tuple(
    kinds,
    fc.constantFrom("a", "b.1"),
    fc.array(bytes, { minLength: 1, maxLength: 3 }),
    fc.nat(),
  );
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      using dir = tempDir();
      const [disk, model] = [openDisk(dir.path), new MemoryDisk()];
      for (const [kind, name, parts, number] of steps) {
        if (kind !== "append" && kind !== "replace" && model.size(name) === 0) continue;
        const offset = number % (model.size(name) + 1);
        const args = {
          append: [parts],
          overwrite: [offset, parts[0].subarray(0, model.size(name) - offset)],
          truncate: [offset],
          replace: [parts[0]],
        };
        for (const it of [disk, model]) it[kind](name, ...args[kind] ?? []);
        assert.equal(disk.size(name), model.size(name));
        assert.deepEqual(disk.read(name, offset, 600), model.read(name, offset, 600));
      }
      disk.close();
      const reopened = openDiskForReading(dir.path);
      for (const name of ["a", "b.1"]) {
        assert.deepEqual(reopened.read(name, 0, 1e7), model.read(name, 0, 1e7));
      }
      reopened.close();
    }),
    { seed: 1, numRuns: 40 },
  );
});

Deno.test("it keeps more files than it holds open, and none outside its folder", () => {
  using dir = tempDir();
  const disk = openDisk(dir.path);
  for (const i of [...range(70), ...range(70)]) disk.append(`f.${i}`, [Uint8Array.of(i)]);
  for (const i of range(70)) assert.deepEqual([...disk.read(`f.${i}`, 0, 9)], [i, i]);
  assert.throws(() => disk.append("../escape", [utf8("x")]), /not a plain file name/);
  disk.close();
  const reader = openDiskForReading(dir.path);
  assert.throws(() => reader.remove("f.0"), /reading only/);
  assert.equal(reader.list().length, 70);
});
