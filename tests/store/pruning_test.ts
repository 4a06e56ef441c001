import assert from "node:assert/strict";
import fc from "fast-check";
import { FetchedWindow } from "../../actors/store/fetched_window.ts";
import { Log } from "../../actors/store/log.ts";
import { LogReader } from "../../actors/store/log_reader.ts";
import { PiecedDisk } from "../../actors/store/pieces.ts";
import { Pruner } from "../../actors/store/pruner.ts";
import { pieceBytesOf } from "../../actors/store/retention.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { parseRetention } from "../../host/home/retain.ts";
import { concat, KiB, MiB, range, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { GENESIS_STANDING } from "../../protocol/change/standing.ts";
import { openBlock } from "../../protocol/log/block.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { verifyFinality, verifyReceipt, verifySegment } from "../../protocol/log/proof.ts";
import { verifyStart, verifyWindowPart } from "../../protocol/log/start.ts";
import { verifyTime } from "../../protocol/log/time_proof.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { CrashingDisk, PowerCut } from "../../scripts/sim/crashing_disk.ts";
import { Random } from "../../scripts/sim/random.ts";
import { realCommittee } from "../support/committee.ts";

const W = 10;
/** Each epoch has two batches of three entries, and a closing block. */
const PER_EPOCH = 6;
const real = realCommittee(4, { duplicateWindow: W });
const committee = { ...real.committee, firstEpoch: 1, crypto: nativeCrypto };
const payloadOf = (keys, bytes = 20) =>
  identify(
    nativeCrypto,
    encodePayload(keys.map((key) => ({ key: utf8(`${key}`), data: new Uint8Array(bytes) }))),
  );

/** No cut waits for one that skips. */
let hurriedMs = 0;
const hurried = { elapsedMs: () => hurriedMs += 60_000 };

function open(disk, retention = { pieceBytes: 600 }, clock = hurried) {
  const pieceBytes = pieceBytesOf(retention);
  const log = new Log(committee, disk, { seed: 7, sealedBlocks: 0, logger() {}, pieceBytes });
  const reader = new LogReader(log, { block: assert.fail, index: assert.fail });
  return { disk, log, reader, pruner: new Pruner(log, reader, retention, clock) };
}

/** Goes on from wherever the log is, as a store and a ledger would. */
function grow({ log, pruner }, epochs, { bytes = 20, timedFrom = 1, onFlush = () => {} } = {}) {
  for (let epoch = log.last?.epoch ?? 1; epoch <= epochs; epoch++) {
    if (log.hasClosed(epoch)) continue;
    const protocol = epoch >= timedFrom ? 2 : 1;
    for (const round of [0, 1]) {
      const start = (epoch - 1) * PER_EPOCH + 3 * round;
      if (log.length > start) continue;
      const isOpen = log.last?.epoch === epoch && log.last.round === round;
      if (protocol === 2 && !isOpen) log.openBatch(epoch, round, 1000 * epoch + round);
      log.order({ epoch, round, place: 1 }, payloadOf(range(3).map((i) => start + i), bytes));
    }
    log.closeEpoch({ epoch, round: 1, place: 2 }, protocol);
    log.flush();
    onFlush();
    log.index.flush();
    log.index.mark(log.closed);
    pruner.step(epoch);
  }
}

function sealOf(log, signers = [0, 1, 2]) {
  const checkpoint = log.checkpoint();
  const hash = checkpointHash(committee, checkpoint);
  const sign = (signer) => ({ signer, signature: real.signers[signer].sign(hash) });
  return { checkpoint, endorsements: signers.map(sign) };
}

const roots = new Map();
function rootAt(epochs) {
  if (!roots.has(epochs)) {
    const whole = open(new CrashingDisk(), {});
    grow(whole, epochs);
    roots.set(epochs, whole.log.checkpoint());
  }
  return roots.get(epochs);
}

/** The window is exact, and all that is kept can be proven. */
function assertSound({ log, reader }) {
  const { length, first } = log;
  assert.deepEqual(
    log.positionsOf(payloadOf(range(length + 1)).ids, length),
    range(length + 1).map((i) => i >= length - W && i < length ? i : -1),
  );
  assert.equal(reader.entries(first, 1e6).length, length - first);
  if (log.blocks === 0) return;
  const seal = sealOf(log, [0, 1]);
  assert.equal(verifySegment(committee, reader.segment(0, seal, 1))[0].header.height, 0);
  if (length > 0) verifyReceipt(committee, reader.receipt(log.firstId, seal));
  if (first === length) return;
  const proof = reader.proof(first, seal);
  verifyFinality(committee, proof);
  const timeMs = verifyTime(committee, proof.header, proof.anchor, reader.timeProof(first, seal));
  assert.equal(timeMs, 1000 * proof.header.epoch);
}

function skipTo(taker, source) {
  const seal = sealOf(source.log);
  const start = source.reader.start(seal);
  verifyStart(committee, start);
  const fetched = new FetchedWindow({ committee }, taker.disk, taker.log);
  fetched.addFirstBlock(start, source.reader.firstBlock());
  while (!fetched.leapTo(start)) {
    assert(fetched.add(start, source.reader.windowPart(fetched.nextFor(start), seal, 400)));
  }
  taker.log.skip(fetched.leapTo(start));
  fetched.clear();
}

const SMALL = { bytes: 3000, pieceBytes: 600 };
function pruned(epochs) {
  const source = open(new CrashingDisk(), SMALL);
  grow(source, epochs);
  return source;
}

/** Runs `act` with a cut at each write in turn, and gives how many writes it has. */
function cutEverywhere(make, act, check) {
  for (let writes = 0;; writes++) {
    for (const isKill of [true, false]) {
      const it = make();
      Object.assign(it.disk, { writesLeft: writes, tornShare: writes % 2 / 2 });
      try {
        act(it);
        return writes;
      } catch (error) {
        if (!(error instanceof PowerCut)) throw error;
      }
      it.disk.writesLeft = Infinity;
      if (!isKill) it.disk.losePower(new Random(writes));
      check(it);
    }
  }
}

Deno.test("pieces read as one file, whatever is written where", () => {
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 40 });
  const step = fc.tuple(
    fc.constantFrom("append", "overwrite", "truncate", "open"),
    fc.nat(),
    bytes,
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const under = new CrashingDisk();
      let [disk, model] = [new PiecedDisk(under, 16), new Uint8Array()];
      for (const [verb, number, data] of steps) {
        const at = verb === "append" ? model.length : number % (model.length + 1);
        if (verb === "open") disk = new PiecedDisk(under, 8 + number % 9);
        else if (verb === "truncate") disk.truncate("log.ids", at), model = model.slice(0, at);
        else {
          if (verb === "append") disk.append("log.ids", [data]);
          else disk.overwrite("log.ids", at, data);
          model = concat([model.slice(0, at), data, model.slice(at + data.length)]);
        }
        assert.equal(disk.size("log.ids"), model.length);
        assert.deepEqual(disk.read("log.ids", at, 1000), model.slice(at));
      }
      assert(under.list().every((name) => under.size(name) <= 16));
    }),
    { seed: 1, numRuns: 200 },
  );
});

Deno.test("a log survives a crash at every write of rolling and pruning", () => {
  const before = pruned(2).disk;
  const writes = cutEverywhere(
    () => ({ ...open(before.copy(), SMALL), durable: 2 * PER_EPOCH }),
    (it) => grow(it, 6, { onFlush: () => it.durable = it.log.length }),
    ({ disk, durable }) => {
      const it = open(disk, SMALL);
      assert(it.log.length >= durable);
      assertSound(it);
      grow(it, 8);
      assert.deepEqual(it.log.checkpoint(), rootAt(8));
      assert(it.log.firstId > 0 && !disk.list().includes("log.blocks"));
      assertSound(open(disk, SMALL));
    },
  );
  assert(writes > 50, `${writes} writes`);
});

for (const [name, own] of [["no log", 0], ["a gap", 1], ["no gap", 5], ["a pruned log", 4]]) {
  Deno.test(`a log survives a crash at every write of a skip, with ${name}`, () => {
    const source = pruned(8);
    const taker = open(new CrashingDisk(), own === 4 ? SMALL : undefined);
    grow(taker, own);
    const outcomes = new Set();
    cutEverywhere(() => open(taker.disk.copy()), (it) => skipTo(it, source), ({ disk }) => {
      const it = open(disk);
      outcomes.add(it.log.length);
      assertSound(it);
      // Peers may deliver after all, over what the skip has left.
      if (it.log.length < source.log.first) {
        const other = open(disk.copy());
        grow(other, 9);
        assertSound(open(other.disk));
        skipTo(it, source);
      }
      assert.equal(it.log.first, source.log.first);
      assert.deepEqual(it.log.standing, source.log.standing);
      grow(it, 9);
      assert.deepEqual(it.log.checkpoint(), rootAt(9));
      assertSound(open(disk));
    });
    assert.deepEqual([...outcomes], [own * PER_EPOCH, source.log.first]);
  });
}

Deno.test("what was fetched for one start serves a later one", () => {
  const [source, taker] = [pruned(8), open(new CrashingDisk())];
  const fetched = new FetchedWindow({ committee }, taker.disk, taker.log);
  const heights = [];
  for (let epochs = 8, leap; !leap;) {
    const seal = sealOf(source.log);
    const start = source.reader.start(seal);
    fetched.addFirstBlock(start, source.reader.firstBlock());
    const part = source.reader.windowPart(fetched.nextFor(start), seal, 1000);
    assert(fetched.add(start, part));
    heights.push(...part.headers.map(({ height }) => height));
    if ((leap = fetched.leapTo(start))) taker.log.skip(leap);
    else grow(source, ++epochs);
    assert(epochs < 20, "it never gets there");
  }
  assert(source.log.last.epoch > 8);
  assert.deepEqual(heights, range(heights.length).map((i) => heights[0] + i));
  assertSound(taker);
});

Deno.test("a start or a part fails if any of it is changed", () => {
  const { log, reader } = pruned(8);
  const [seal, weak] = [sealOf(log), sealOf(log, [0, 1])];
  const start = reader.start(seal);
  const part = reader.windowPart(0, seal, 10_000);
  const later = reader.segment(log.firstHeight, seal, 1);
  for (
    const changes of [
      { standing: GENESIS_STANDING },
      { closing: { ...start.closing, body: later.blocks[0].body } },
      { closing: later.blocks[0], anchor: later.anchor },
      { firstPath: start.firstPath.with(0, ZERO_HASH) },
      { firstHeader: part.headers[0], firstPath: part.path },
      reader.start(weak),
    ]
  ) assert.throws(() => verifyStart(committee, { ...start, ...changes }), { name: "ProofError" });
  for (
    const changes of [
      { headers: [] },
      { headers: part.headers.toSpliced(2, 1) },
      { ids: part.ids.with(40, part.ids[40] ^ 1) },
      { ids: part.ids.subarray(32) },
      { path: part.path.with(0, ZERO_HASH) },
      reader.windowPart(0, weak, 10_000),
    ]
  ) {
    assert.throws(() => verifyWindowPart(committee, { ...part, ...changes }), {
      name: "ProofError",
    });
  }
  const taker = open(new CrashingDisk());
  const fetched = new FetchedWindow({ committee }, taker.disk, taker.log);
  assert.throws(() => fetched.addFirstBlock(start, start.closing), { name: "ProofError" });
  const short = reader.windowPart(log.firstHeight - 2, seal, 10_000);
  assert.equal(fetched.add(start, short), false, "it takes less than the whole window");
});

Deno.test("damage below the cut stops a log with its cause, and above it is mended", () => {
  const { disk, log } = pruned(8);
  const flipped = (whole, offset) => {
    const copy = disk.copy();
    const pieces = new PiecedDisk(copy);
    pieces.overwrite(whole, offset, Uint8Array.of(pieces.read(whole, offset, 1)[0] ^ 1));
    copy.remove("log.mark");
    return copy;
  };
  for (const [name, offset] of [["log.base", 20], ...log.index.offsetsAt(log.index.base)]) {
    assert.throws(() => open(flipped(name, offset)), {
      name: "Halt",
      message: new RegExp(`${name} is damaged.*pruned. Move`),
    });
  }
  for (const [name, at] of log.index.offsetsAt({ height: log.firstHeight, position: log.first })) {
    assertSound(open(flipped(name, at)));
  }
});

Deno.test("16 MiB of retention stay within the limit and its floor", () => {
  const it = open(new CrashingDisk(), parseRetention("16MiB"));
  const used = () => it.disk.list().reduce((sum, name) => sum + it.disk.size(name), 0);
  for (let epoch = 1; epoch <= 60; epoch++) {
    grow(it, epoch, { bytes: 128 * KiB });
    // One piece of blocks. The index is far smaller than one here.
    assert(used() <= 17 * MiB + 64 * KiB, `${used()} bytes after epoch ${epoch}`);
  }
  assert(it.log.bytesFrom() > 15 * MiB, "it prunes more than it must");
});

Deno.test("requests for the window hold the cut, but only for a stride", () => {
  let nowMs = 0;
  const it = open(new CrashingDisk(), { bytes: MiB }, { elapsedMs: () => nowMs });
  const growAsked = (epoch) => {
    it.reader.windowPart(0, sealOf(it.log), 1);
    grow(it, epoch, { bytes: 160 * KiB });
    return it.log.first;
  };
  grow(it, 3, { bytes: 160 * KiB });
  const { first } = it.log;
  assert.equal(growAsked(4), first);
  nowMs += 10_000;
  const later = growAsked(5);
  assert(later > first);
  for (let epoch = 6; growAsked(epoch) === later; epoch++) assert(it.log.bytesFrom() <= 65 * MiB);
  assert(it.log.bytesFrom() <= MiB);
});

Deno.test("age goes by the log's time, and entries without one are as old as the first with one", () => {
  let nowMs = 1e9;
  const clock = { nowMs: () => nowMs, elapsedMs: () => elapsedMs += 1000 };
  let elapsedMs = 0;
  const it = open(new CrashingDisk(), { ageMs: 10_000 }, clock);
  grow(it, 3, { timedFrom: 4 });
  assert.equal(it.log.first, 0);
  nowMs = 0;
  grow(it, 8, { timedFrom: 4 });
  const keptFrom = (atMs) => (nowMs = atMs, it.pruner.step(8), it.log.first / PER_EPOCH + 1);
  assert.deepEqual([13_999, 14_000, 14_001, 16_001, 1e9].map(keptFrom), [1, 4, 5, 7, 8]);
});

Deno.test("a retention is read as people type it", () => {
  const good = {
    "16MiB": { bytes: 16 * MiB },
    "500 gb": { bytes: 5e11 },
    "1.5T": { bytes: 1.5e12 },
    "30d": { ageMs: 30 * 86_400_000 },
    "12 hours": { ageMs: 12 * 3_600_000 },
    "5m": { ageMs: 300_000 },
    "90s": { ageMs: 90_000 },
  };
  for (const [text, it] of Object.entries(good)) assert.deepEqual(parseRetention(text), it);
  for (const text of ["", "16", "-1d", "d", "1e3MB", "3 constructor"]) {
    assert.throws(() => parseRetention(text), /a size such as/);
  }
  for (const text of ["0d", "5kB"]) assert.throws(() => parseRetention(text), /at least/);
  assert.throws(() => parseRetention("500M"), /unclear/);
});

Deno.test("a damaged block that nobody can mend does not hold an age's cut", () => {
  for (const timedFrom of [1, 3]) {
    const whole = open(new CrashingDisk());
    grow(whole, 8, { timedFrom });
    for (const { header, offset } of whole.log.index.rowsFrom(1)) {
      if (header.count > 0 || header.epoch > 4) continue;
      const disk = whole.disk.copy();
      new PiecedDisk(disk).overwrite("log.blocks", offset, Uint8Array.of(255));
      const { log } = open(disk);
      const reader = new LogReader(log, { block() {}, index: assert.fail });
      const clock = { ...hurried, nowMs: () => 16_500 };
      new Pruner(log, reader, { ageMs: 10_000 }, clock).step(8);
      assert.equal(log.first, 6 * PER_EPOCH, `with block ${header.height} damaged`);
    }
  }
});

Deno.test("a copy made file by file while it prunes opens as a true log, or says what to do", () => {
  const live = open(new CrashingDisk(), SMALL);
  const moments = range(7).map((i) => (grow(live, i + 1), live.disk.copy()));
  const names = [...new Set(moments.flatMap((it) => it.list()))];
  const whole = open(new CrashingDisk(), {});
  grow(whole, 9);
  const outcomes = new Set();
  for (let seed = 0; seed < 100; seed++) {
    const random = new Random(seed);
    const [disk, begin, span] = [new CrashingDisk(), random.below(6), random.pick([2, 2, 4])];
    for (const name of names) {
      const from = moments[Math.min(6, begin + random.below(span))];
      if (from.list().includes(name)) disk.replace(name, from.read(name, 0, from.size(name)));
    }
    // As a validator does, it opens the log again when it meets damage to the index.
    for (let starts = 0;; starts++) {
      assert(starts < 3, `seed ${seed} never opens`);
      try {
        const { log } = open(disk);
        const reader = new LogReader(log, { block() {}, index() {} });
        reader.guard(() => {
          grow({ log, pruner: { step() {} } }, 9);
          for (const row of log.index.rowsFrom(log.firstHeight)) {
            log.index.ids(row), log.index.path(row.header.height, log.blocks);
            if (log.read(row)) continue;
            log.heal(openBlock(committee, whole.log.read(whole.log.index.row(row.header.height))));
          }
        });
        assert.deepEqual(log.checkpoint(), rootAt(9), `seed ${seed}`);
        reader.guard(() => assertSound({ log, reader }));
        outcomes.add("opens");
      } catch (error) {
        if (error.name === "Refusal") continue;
        assert.match(error.message, /Move the files data\/log/, `seed ${seed}: ${error.stack}`);
        outcomes.add("halts");
      }
      break;
    }
  }
  assert.equal(outcomes.size, 2);
});
