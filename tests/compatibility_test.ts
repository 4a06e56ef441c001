// What a release wrote, every later one must read. Never change a folder of fixtures to pass this.
import assert from "node:assert/strict";
import { seatsOf } from "../protocol/committee.ts";
import { chmodSync, cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { readRestoration } from "../actors/store/restoration.ts";
import { readCommittee } from "../host/home/committee_file.ts";
import { openDiskForReading } from "../host/home/file_disk.ts";
import { checkData, openData, readHome } from "../host/home/home.ts";
import { startNode } from "../host/validator/wiring.ts";
import { verify } from "../mod.ts";
import { fromHex, range, utf8 } from "../protocol/bytes.ts";
import { decode } from "../protocol/codec.ts";
import { encodePayload } from "../protocol/log/transaction.ts";
import { openEnvelope, readEnvelope } from "../protocol/wire/envelope.ts";
import { freePorts } from "../scripts/trials/ports.ts";
import { MemoryBus } from "../transport/memory/bus.ts";
import { TimeMarks } from "../transport/nats/time_marks.ts";
import { answerCodec, requestCodec } from "../transport/service/messages.ts";
import { tempDir } from "./support/cli.ts";
import { plain } from "./support/plain.ts";

for (const version of ["v1"]) {
  const dir = join(import.meta.dirname, "fixtures", version);
  const text = (name) => Deno.readTextFileSync(join(dir, name));
  const json = (name) => JSON.parse(text(name));

  Deno.test(`${version}: its proof, toss and fork evidence verify`, () => {
    for (const name of ["proof.json", "toss.json", "evidence.json"]) {
      assert.deepEqual(verify(text("committee.json"), text(name)), json(name));
    }
  });

  Deno.test(`${version}: its messages between validators, and with clients, mean the same`, () => {
    const committee = readCommittee(join(dir, "committee.json"));
    assert.equal(json("wire.json").length, 23);
    // The samples have the names that the first release's code gave these.
    const samples = JSON.stringify(json("wire.json"))
      .replaceAll('"silentUntil"', '"signsFrom"').replaceAll('"nudge"', '"wantSteps"')
      .replaceAll('"type":"epoch"', '"type":"epoch","protocol":1');
    for (const { hex, message } of JSON.parse(samples)) {
      const envelope = readEnvelope(fromHex(hex));
      const sender =
        seatsOf(committee)[envelope.label?.sender ?? message.message.unit.header.creator];
      assert.deepEqual(plain(openEnvelope(committee, sender, envelope).messages), [message]);
    }
    for (const { request, query, answer, decoded } of json("client.json")) {
      assert.deepEqual(plain(decode(requestCodec, fromHex(request)).query), query);
      assert.deepEqual(plain(decode(answerCodec, fromHex(answer))), decoded);
    }
  });

  Deno.test(`${version}: its homes open whole, and go on ordering`, async () => {
    using copy = tempDir();
    cpSync(dir, copy.path, { recursive: true });
    await using resources = new AsyncDisposableStack();
    const disk = resources.adopt(openDiskForReading(join(dir, "v0", "data")), (it) => it.close());
    assert.equal(new TimeMarks(disk, "intake.direct", 1).since(1001), 2);
    const [network, warnings, validators] = [new MemoryBus(), [], []];
    for (const index of range(3)) {
      const home = join(copy.path, `v${index}`);
      chmodSync(join(home, "keys.json"), 0o600);
      const logger = (level, message) =>
        ["warn", "error"].includes(level) && warnings.push(message);
      const node = await startNode({
        home,
        logger,
        bus: network.bus(index),
        overrides: { httpPort: freePorts() },
      });
      validators.push(resources.adopt(node, (it) => (it.stop(), it.stopped)).validator);
      assert.deepEqual(
        plain(node.validator.entries(0, json("log.json").length)).slice(0, json("log.json").length),
        json("log.json"),
      );
      assert.deepEqual(node.validator.status().forkers, [3]);
    }
    const payload = encodePayload([{ key: utf8("later"), data: utf8("release") }]);
    const [position] = await validators[0].submit({ payload });
    assert(position >= json("log.json").length);
    assert.equal((await validators[1].toss(1)).id, json("toss.json").id);
    assert.deepEqual(warnings, []);
  });
}

/** Opens data/, but ends at that flush of a folder, as a kill would. Gives whether it got through. */
function openUntilFlush(home, count) {
  const { syncSync } = Deno.FsFile.prototype;
  const killed = new Error("killed");
  Deno.FsFile.prototype.syncSync = function () {
    if (count-- === 0) throw killed;
    syncSync.call(this);
  };
  try {
    openData(home, 0).close();
    return true;
  } catch (error) {
    if (error !== killed) throw error;
    return false;
  } finally {
    Deno.FsFile.prototype.syncSync = syncSync;
  }
}

Deno.test("the migration of data/ survives a kill at each step, and rewrites no log", () => {
  const formats = [];
  for (let flushes = 0, isDone = false; !isDone; flushes++) {
    using copy = tempDir();
    cpSync(join(import.meta.dirname, "fixtures", "v1"), copy.path, { recursive: true });
    const home = readHome(join(copy.path, "v0"));
    const names = readdirSync(home.dataDir).filter((name) => name !== "owner.json");
    const contents = () => names.map((name) => Deno.readFileSync(join(home.dataDir, name)));
    const before = contents();
    isDone = openUntilFlush(home, flushes);
    formats.push(checkData(home, { validator: 0 }));
    // A kill between two flushes leaves half a draft.
    for (const name of ["owner.json", "origin"]) {
      Deno.writeTextFileSync(join(home.dataDir, `${name}.draft`), '{ "form');
    }
    for (const _ of range(2)) {
      const disk = openData(home, 0);
      const { isUnsure } = readRestoration(disk);
      disk.close();
      assert(!isUnsure, `it takes itself for a copy after ${flushes} flushes`);
    }
    assert.equal(checkData(home, { validator: 0 }), "aleph-data/2");
    assert.deepEqual(contents(), before);
  }
  assert.deepEqual(formats, ["aleph-data/1", "aleph-data/2", "aleph-data/2", "aleph-data/2"]);
});

Deno.test("a home from a newer version is refused, untouched", async () => {
  using copy = tempDir();
  cpSync(join(import.meta.dirname, "fixtures", "v1"), copy.path, { recursive: true });
  const data = join(copy.path, "v0", "data");
  const owner = join(data, "owner.json");
  Deno.writeTextFileSync(owner, Deno.readTextFileSync(owner).replace('/1"', '/3"'));
  const contents = () =>
    readdirSync(data).map((name) => [name, Deno.readFileSync(join(data, name))]).filter((
      [, bytes],
    ) => bytes.length > 0);
  const before = contents();
  const options = {
    home: join(copy.path, "v0"),
    logger: () => {},
    bus: new MemoryBus().bus(0),
  };
  await assert.rejects(
    startNode(options),
    /has format aleph-data\/3, and this release reads aleph-data\/2/,
  );
  assert.deepEqual(contents(), before);
});
