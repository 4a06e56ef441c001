import assert from "node:assert/strict";
import { NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { faultsTolerated } from "../../protocol/committee.ts";
import { makeCommittee } from "../../protocol/committee.ts";
import { forkProofOf, verifyFork } from "../../protocol/dag/fork.ts";
import { createUnit, verifyUnit } from "../../protocol/dag/unit.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { Random } from "../../scripts/sim/random.ts";
import { standInNetwork } from "../../scripts/sim/stand_ins.ts";
import { realCommittee } from "../support/committee.ts";

const { committee, signers } = realCommittee(6);

/** `rounds[i]` is the round of the parent by creator i, or null. */
function unit(round, rounds, changes = {}, signer = signers[0]) {
  const parents = rounds.flatMap((round, creator) =>
    round === null ? [] : [{ creator, round, hash: committee.hash }]
  );
  return createUnit(committee, signer, {
    epoch: 1,
    round,
    parents,
    share: undefined,
    payload: NO_BYTES,
    ...changes,
  });
}

Deno.test("any two quorums share an honest validator, and the honest alone are a quorum", () => {
  for (let size = 1; size <= 64; size++) {
    const plan = {
      network: "n",
      mode: "quick",
      nats: range(size).map(String),
      beaconGenesisSeconds: 0,
    };
    const { quorum } = makeCommittee(standInNetwork(plan, new Random(1)).spec);
    assert(2 * quorum - size > faultsTolerated(size) && quorum <= size - faultsTolerated(size));
  }
});

Deno.test("ch-DAG: a unit needs a quorum of the round before, its creator's own among them", () => {
  verifyUnit(committee, unit(0, []));
  verifyUnit(committee, unit(5, [4, 4, 4, 4, 4, 0]));
  for (
    const bad of [
      unit(5, [4, 4, 4, 4, 3, null]),
      unit(5, [3, 4, 4, 4, 4, 4]),
      unit(1, []),
      unit(0, [-1]),
      unit(1, [0, 0, 0, 0, 0, -1]),
    ]
  ) {
    assert.throws(() => verifyUnit(committee, bad), /parents break the rules/);
  }
});

Deno.test("a unit's signature covers its payload, its epoch and its committee", () => {
  const good = unit(0, []);
  const { bytes: payload } = encodePayload([{ key: utf8("k"), data: utf8("d") }]);
  assert.throws(() => verifyUnit(committee, { ...good, payload }), /payload/);
  assert.throws(
    () => verifyUnit(committee, { ...good, header: { ...good.header, epoch: 2 } }),
    /not signed/,
  );
  assert.throws(
    () => verifyUnit(committee, { ...good, header: { ...good.header, creator: 1 } }),
    /not signed/,
  );
  assert.throws(() => verifyUnit(realCommittee(6, { network: "other" }).committee, good), {
    name: "ProofError",
  });
});

Deno.test("only two different signed units of one epoch, creator and round prove a fork", () => {
  const [a, b] = [unit(0, []), unit(0, [], { share: new Uint8Array(48) })];
  assert.equal(verifyFork(committee, forkProofOf(a, b)), 0);
  for (
    const other of [
      a,
      unit(0, [], { epoch: 2 }),
      unit(0, [], {}, signers[1]),
      unit(1, [0, 0, 0, 0, 0]),
      { ...b, signature: a.signature },
    ]
  ) {
    assert.throws(() => verifyFork(committee, forkProofOf(a, other)), { name: "ProofError" });
  }
});
