import assert from "node:assert/strict";
import { NotePool } from "../../actors/change/note_pool.ts";
import { range, ZERO_HASH } from "../../protocol/bytes.ts";
import { changeHash } from "../../protocol/change/change.ts";
import {
  countNotes,
  isApproved,
  MAX_APPROVALS,
  outcomeOfNote,
  standingAfter,
} from "../../protocol/change/counting.ts";
import { boxesHash, notesCodec, signNote } from "../../protocol/change/note.ts";
import { approvalOf, cancellationOf, proposeChange } from "../../protocol/change/proposal.ts";
import {
  GENESIS_STANDING,
  isDecided,
  proposedMembers,
  standingAtClose,
  standingIn,
} from "../../protocol/change/standing.ts";
import { encode } from "../../protocol/codec.ts";
import { countsOf } from "../../protocol/committee.ts";
import { signerOf } from "../../protocol/signing.ts";
import { World } from "../../scripts/sim/world.ts";

/** A standing state, and a way to make each kind of note for it. */
function network(size = 4) {
  const plan = { seed: 1, size, mode: "quick", keys: "dealt", smallField: true, epochBytes: 4096 };
  const world = new World(plan);
  const { committee } = world;
  const keys = [...world.machines.map(({ keys }) => keys), ...range(70).map(() => world.newKeys())];
  const signer = (number) => signerOf(committee, number, keys[number]);
  const memberOf = (number) => ({ ...world.publicKeysOf(keys[number]), nats: "" });
  const carried = (units) => units.map((notes) => encode(notesCodec, notes));
  const it = {
    committee,
    memberOf,
    standing: standingIn(committee, GENESIS_STANDING, 1),
    propose: ({ add = 0, ...rest } = {}) => {
      const added = range(add).map((i) => memberOf(it.standing.nextNumber + i));
      return proposeChange(committee, it.standing.begun, { added, ...rest });
    },
    approval: (by, change) => approvalOf(committee, it.standing, signer(by), change, 0),
    cancellation: (by, hash = it.standing.underway.hash) =>
      cancellationOf(committee, signer(by), hash),
    box(by, changes = {}) {
      const { term, underway } = it.standing;
      const encryptionKeys = proposedMembers(term, underway).map((it) => it.encryptionKey);
      const { f } = countsOf(encryptionKeys.length);
      const roster = { context: committee.hashBytes, f, encryptionKeys };
      const box = { ...world.bls.dealKeyBox(roster, by, world.random.bytes(32)), ...changes };
      return signNote(committee, signer(by), { type: "box", change: underway.hash, box });
    },
    acknowledgement(by, dealers, changes = {}) {
      const { hash: change, boxes } = it.standing.underway;
      const named = dealers.flatMap((it) => boxes.find(({ dealer }) => dealer === it)?.box ?? []);
      const body = { type: "acknowledgement", change, dealers, boxes: boxesHash(committee, named) };
      return signNote(committee, signer(by), { ...body, ...changes });
    },
    /** Orders one batch of units with these notes, and gives the authors of those that count. */
    order(...units) {
      const counted = countNotes(committee, it.standing, carried(units));
      it.standing = standingAfter(committee, it.standing, 1, counted);
      return counted.map(({ author }) => author);
    },
    begin(plan) {
      const change = it.propose(plan);
      it.order(range(committee.quorum).map((by) => it.approval(by, change)));
      return change;
    },
    refuses: (note, cause) => assert.match(outcomeOfNote(committee, it.standing, note), cause),
  };
  return it;
}

Deno.test("a change begins when q slots name it, and each slot holds its member's latest word", () => {
  const it = network();
  const [change, other] = [it.propose({ add: 2 }), it.propose({ epochRounds: 7 })];
  const first = it.approval(0, change);
  it.order([first, it.approval(1, change), it.approval(2, other)]);
  it.order([it.approval(0, undefined), it.approval(3, change)]);
  assert.deepEqual([it.order([first]), it.standing.begun], [[], 0]);
  it.refuses(first, /later approval/);

  const last = it.approval(2, change);
  it.refuses({ ...last, change: undefined }, /does not carry that/);
  it.refuses({ ...last, change: other }, /another change than it names/);
  assert.deepEqual(it.order([{ ...last, change: undefined }], [last]), [2]);
  const { begun, nextNumber, approvals, underway } = it.standing;
  assert.deepEqual([begun, nextNumber, approvals], [1, 6, []]);
  assert.equal(underway.hash, changeHash(it.committee, change));
  assert(isApproved(it.committee, underway));
  assert(
    !isApproved(it.committee, {
      ...underway,
      approvals: underway.approvals.with(0, underway.approvals[1]),
    }),
  );
  it.refuses(it.approval(0, it.propose()), /under way/);
});

Deno.test("an approval of a change that cannot be is refused with the cause", () => {
  const it = network();
  const change = it.propose({ add: 1 });
  const far = range(40).map((i) => ({ ...it.memberOf(4 + i), nats: "x".repeat(2000) }));
  for (
    const [fault, cause] of [
      [{ kept: [0, 9] }, /9 is not a member/],
      [{ kept: [1, 0] }, /ascending/],
      [{ kept: [1, 1] }, /once each/],
      [{ kept: [], added: [] }, /not 0/],
      [{ added: it.propose({ add: 61 }).added }, /not 65/],
      [{ added: far }, /add fewer/],
      [{ added: [it.memberOf(4), it.memberOf(4)] }, /member 2 repeats added member 1/],
      [{ kept: [0], added: [it.memberOf(3)] }, /repeats validator 3's signingKey/],
      [{ epochRounds: 0 }, /epochRounds/],
      [{ epochBytes: 1 }, /epochBytes/],
      [{ epochBytes: 2 ** 40 }, /epochBytes/],
      [{ begun: 1 }, /only 0 have begun/],
      [{ ordinal: 1 }, /another committee/],
    ]
  ) it.refuses(it.approval(0, { ...change, ...fault }), cause);
  it.refuses(it.approval(4, change), /4 is not a member/);
  assert.match(outcomeOfNote(it.committee, GENESIS_STANDING, it.approval(0, change)), /upgrade/);
  for (const _ of range(MAX_APPROVALS)) assert.deepEqual(it.order([it.approval(0, change)]), [0]);
  it.refuses(it.approval(0, change), /too often/);
});

Deno.test("a batch counts one note of a kind for each author, and a unit up to its first false signature", () => {
  const it = network();
  const change = it.propose();
  const forged = { ...it.approval(1, change), author: 2 };
  const later = approvalOf(
    it.committee,
    it.standing,
    { index: 0, sign: () => forged.signature },
    change,
    9,
  );
  assert.deepEqual(
    it.order([it.approval(0, change), later, forged, it.approval(3, change)], [
      it.approval(1, change),
    ]),
    [0, 1],
  );
  assert.deepEqual(countNotes(it.committee, it.standing, [Uint8Array.of(9, 9, 9)]), []);
});

Deno.test("q cancellations end a change, spend its numbers and its approvals", () => {
  const it = network();
  const replay = it.approval(3, it.propose({ add: 1 }));
  it.begin({ add: 1 });
  const [late, box] = [it.cancellation(3), it.box(0)];
  it.refuses(it.cancellation(4), /not a member/);
  it.refuses(it.cancellation(0, ZERO_HASH), /not under way/);
  it.refuses({ ...late, change: replay.change }, /only an approval/);
  it.order([it.cancellation(0), it.cancellation(1)]);
  it.refuses(it.cancellation(0), /already/);
  it.order([it.cancellation(2)]);
  it.refuses(replay, /stale/);
  it.begin({ add: 1 });
  assert.equal(it.standing.underway.firstNumber, 5);
  for (const note of [late, box]) it.refuses(note, /not under way/);
});

Deno.test("the first f+1 boxes with q′ acknowledgements decide, and no note counts after them", () => {
  const it = network();
  it.begin({ add: 4, removed: [0] });
  const { commitment, ciphertexts } = it.box(0).body.box;
  for (
    const fault of [{ dealer: 1 }, { commitment: commitment.slice(1) }, {
      ciphertexts: ciphertexts.slice(1),
    }]
  ) {
    it.refuses(it.box(0, fault), /not its author's, or not for the new members/);
  }
  it.refuses(it.box(4), /not a member/);
  it.order([it.box(2), it.box(0), it.box(1)]);
  it.refuses(it.box(0), /first box/);
  it.refuses(it.acknowledgement(0, [0]), /0 is not a member/);
  for (const wrong of [[[3]], [[0, 0]], [[0], { boxes: ZERO_HASH }]]) {
    it.refuses(it.acknowledgement(1, ...wrong), /other boxes/);
  }

  it.order([1, 2, 3, 4].map((by) => it.acknowledgement(by, [2, 0, 1])));
  it.refuses(it.acknowledgement(1, [0]), /already/);
  it.order([it.acknowledgement(5, [1])]);
  assert.deepEqual([it.standing.underway.certified, isDecided(it.standing)], [[1], false]);
  const cancellations = [0, 1, 2].map((by) => it.cancellation(by));
  assert.deepEqual(it.order([it.acknowledgement(6, [2, 0])], cancellations), [6]);
  it.refuses(cancellations[0], /being handed over/);
  const { term, chosen, underway } = standingAtClose(it.committee, it.standing, 1, 0);
  assert.deepEqual(chosen.boxes.map(({ dealer }) => dealer), [2, 1]);
  assert.deepEqual(term.members.map(({ number }) => number), [1, 2, 3, 4, 5, 6, 7]);
  assert.deepEqual([term.ordinal, term.firstEpoch, underway], [1, 2, undefined]);
});

Deno.test("an acknowledgement from before a restart does not keep a shorter, later one out of the pool", () => {
  const it = network(7);
  it.begin();
  it.order(range(4).map((by) => it.box(by)));
  it.order(range(5).map((by) => it.acknowledgement(by, [0, 1])));
  const pool = new NotePool({
    committee: it.committee,
    log: it,
    journal: { protocol: 2, epoch: 1 },
  });
  const [before, after] = [it.acknowledgement(6, [0, 1, 2]), it.acknowledgement(6, [2, 3])];
  assert.deepEqual([pool.add(before, false), pool.add(after, true)], [undefined, undefined]);
  assert.match(pool.add(before, false), /a later one/);
  assert.deepEqual(pool.own, [after]);
});

Deno.test("a peer that hands a newcomer its own older acknowledgement does not stop it from sending one", () => {
  const it = network(7);
  it.begin({ add: 1, removed: [6] });
  it.order(range(4).map((by) => it.box(by)));
  it.order(range(5).map((by) => it.acknowledgement(by, [3])));
  const [before, after] = [it.acknowledgement(7, range(4)), it.acknowledgement(7, range(3))];
  for (const notes of [[before, after], [after, before]]) {
    const journal = { protocol: 2, epoch: 1 };
    const pool = new NotePool({ committee: it.committee, log: it, journal });
    for (const note of notes) assert.equal(pool.add(note, note === after), undefined);
    assert.deepEqual(pool.own, [before]);
  }
});

Deno.test("the pool lets go of its notes once a handover is known, also while the log is behind", () => {
  const it = network();
  const shared = { committee: it.committee, log: it, journal: { protocol: 2, epoch: 1 } };
  const pool = new NotePool(shared);
  const approval = it.approval(0, it.propose());
  assert.match(pool.add({ ...approval, author: 1 }, false), /not signed/);
  assert.match(pool.add({ ...approval, change: undefined }, false), /does not carry/);
  assert.deepEqual([pool.add(approval, true), pool.size], [undefined, 1]);
  shared.committee = { ...it.committee, ordinal: 1 };
  assert.equal(pool.size, 0);
  assert.match(pool.add(approval, true), /catching up/);
});
