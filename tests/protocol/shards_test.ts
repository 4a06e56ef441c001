import assert from "node:assert/strict";
import fc from "fast-check";
import { decodeShards, encodeShards } from "../../protocol/broadcast/erasure.ts";
import {
  checkShard,
  reconstruct,
  shardsOf,
  shardsUnderRoot,
} from "../../protocol/broadcast/shards.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { faultsTolerated } from "../../protocol/committee.ts";
import { portableCrypto } from "../../protocol/crypto.ts";
import { Random } from "../../scripts/sim/random.ts";

Deno.test("any f+1 of N shards give the value back", () => {
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 300 }),
      fc.integer({ min: 1, max: 64 }),
      fc.nat(),
      (value, size, seed) => {
        const k = faultsTolerated(size) + 1;
        const chosen = new Random(seed).shuffled([...encodeShards(value, k, size).entries()]).slice(
          0,
          k,
        );
        assert.deepEqual(decodeShards(new Map(chosen), k), value);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a shard passes at its own index alone, and only a true code is reconstructed", () => {
  for (const size of [4, 5, 7, 10]) {
    const committee = { size, f: faultsTolerated(size), crypto: portableCrypto };
    const value = new Random(size).bytes(100);
    const shards = shardsOf(committee, value);
    const lastOf = (all, count = committee.f + 1) =>
      new Map(all.map((shard, i) => [i, checkShard(committee, shard, i, 100)]).slice(-count));
    for (const [i, shard] of shards.entries()) {
      assert.deepEqual(range(size).filter((j) => checkShard(committee, shard, j, 100)), [i]);
      assert(!checkShard(committee, shard, i, 50));
      assert(!checkShard(committee, { ...shard, branch: shard.branch.slice(1) }, i, 100));
    }
    const pieces = lastOf(shards);
    assert.deepEqual(reconstruct(committee, shards[0].root, pieces), value);
    assert.equal(
      reconstruct(committee, shardsOf(committee, utf8("other"))[0].root, pieces),
      undefined,
    );
    assert.equal(
      reconstruct(committee, shards[0].root, pieces.set(size - 1, { bytes: utf8("odd") })),
      undefined,
    );
    for (const wrong of range(size)) {
      const bytes = shards.map((shard, i) => shard.bytes.map((byte) => byte ^ +(i === wrong)));
      const noCode = shardsUnderRoot(committee, bytes);
      for (const count of [committee.f + 1, size]) {
        assert.equal(reconstruct(committee, noCode[0].root, lastOf(noCode, count)), undefined);
      }
    }
  }
});
