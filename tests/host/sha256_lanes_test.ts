import assert from "node:assert/strict";
import fc from "fast-check";
import { sha256InLanes } from "../../host/crypto/sha256_lanes.ts";
import { range } from "../../protocol/bytes.ts";
import { portableCrypto } from "../../protocol/crypto.ts";
import { Random } from "../../scripts/sim/random.ts";

function assertEqualsNoble(lengths, seed) {
  const bounds = [seed % 5];
  for (const length of lengths) bounds.push(bounds.at(-1) + length);
  const bytes = new Random(seed).bytes(bounds.at(-1));
  assert.deepEqual(sha256InLanes(bytes, bounds), portableCrypto.sha256Each(bytes, bounds));
}

Deno.test("SHA-256 in lanes equals the reference at every length around the padding's edges", () => {
  for (const seed of range(5)) assertEqualsNoble(range(260).slice(seed), seed);
});

Deno.test("SHA-256 in lanes equals the reference on mixed lengths, and on the fullest payloads", () => {
  const lengths = fc.array(fc.oneof(fc.nat(130), fc.nat(2000)), { minLength: 8, maxLength: 40 });
  fc.assert(fc.property(lengths, fc.nat(), assertEqualsNoble), { seed: 1, numRuns: 300 });
  assertEqualsNoble(range(8192).map(() => 64), 0);
  assertEqualsNoble([262_144, ...range(500).map(() => 523)], 0);
});
