// Runs in workerd, since the cases are about its real storage. The path names the case.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readRestoration, writeRestoration } from "../../actors/store/restoration.ts";
import { openObjectData } from "../../host/edge/object_data.ts";
import { PAGE_BYTES, SqlDisk } from "../../host/edge/sql_disk.ts";

const OWNER = { committee: "c", signingKey: "k", object: "o" };

const CASES = {
  model(storage) {
    let seed = 1;
    const below = (end) => (seed = seed * 48271 % 0x7fffffff) % end;
    // Most faults would be at the edges of pages.
    const place = () =>
      Math.max(0, below(4) * PAGE_BYTES + (below(2) ? below(3) - 1 : below(9000)));
    const some = () => new Uint8Array(place()).map(() => below(256));
    const model = new Map();
    const resize = (name, size) => {
      const next = new Uint8Array(size);
      next.set(model.get(name)?.subarray(0, size) ?? []);
      return model.set(name, next).get(name);
    };
    let disk = new SqlDisk(storage);
    for (let i = 0; i < 1500; i++) {
      const [name, at, bytes] = [`file.${below(3)}`, place(), some()];
      const size = model.get(name)?.length ?? 0;
      [
        () => {
          disk.append(name, [bytes.subarray(0, 5), bytes.subarray(5)]);
          resize(name, size + bytes.length).set(bytes, size);
        },
        () => {
          disk.overwrite(name, at, bytes);
          resize(name, Math.max(size, at + bytes.length)).set(bytes, at);
        },
        () => (disk.truncate(name, at), resize(name, at)),
        () => (disk.replace(name, bytes), model.set(name, bytes)),
        () => (disk.remove(name), model.delete(name)),
        () => disk = new SqlDisk(storage),
      ][below(6)]();
      const [whole, from, length] = [model.get(name) ?? new Uint8Array(), place(), place()];
      assert.deepEqual(disk.list().sort(), [...model.keys()].sort());
      assert.equal(disk.size(name), whole.length);
      assert.equal(Buffer.compare(disk.read(name, 0, Infinity), whole), 0, `step ${i}`);
      const part = whole.subarray(from, from + length);
      assert.equal(Buffer.compare(disk.read(name, from, length), part), 0, `step ${i}`);
    }
  },

  atomic(storage) {
    let room = Infinity;
    const disk = new SqlDisk({
      transactionSync: (body) => storage.transactionSync(body),
      sql: {
        exec(query, ...bindings) {
          if (query.startsWith("INSERT") && room-- <= 0) throw new Error("it is full");
          return storage.sql.exec(query, ...bindings);
        },
      },
    });
    disk.replace("file", Uint8Array.of(1, 2, 3));
    room = 1;
    assert.throws(() => disk.replace("file", new Uint8Array(3 * PAGE_BYTES)), /full/);
    for (const it of [disk, new SqlDisk(storage)]) {
      assert.deepEqual([...it.read("file", 0, Infinity)], [1, 2, 3]);
    }
  },

  owner(storage) {
    const isDoubted = (owner) => {
      const disk = openObjectData(storage, owner);
      const restoration = readRestoration(disk);
      disk.replace("journal.0", Uint8Array.of(1));
      writeRestoration(disk, { ...restoration, isUnsure: false });
      return restoration.isUnsure;
    };
    const copy = { ...OWNER, object: "another" };
    assert.deepEqual([OWNER, OWNER, copy, copy].map(isDoubted), [true, false, true, false]);
    storage.sql.exec("DROP TABLE aleph_pages");
    assert.ok(isDoubted(copy));
    assert.throws(() => isDoubted({ ...copy, signingKey: "x" }), /is of the key k/);
    assert.throws(() => isDoubted({ ...copy, committee: "x" }), /in committee c/);
    storage.sql.exec("UPDATE aleph_owner SET json = replace(json, 'object/1', 'object/9')");
    assert.throws(() => isDoubted(copy), /upgrade aleph-actors/);
  },
};

export class Cases {
  constructor(readonly state) {}

  fetch({ url }) {
    try {
      CASES[new URL(url).pathname.slice(1)](this.state.storage);
      return new Response("ok");
    } catch (error) {
      return new Response(error.stack);
    }
  }
}

export default { fetch: (request, env) => env.CASES.getByName(request.url).fetch(request) };
