import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { readCommittee } from "../../host/home/committee_file.ts";
import { overridesOf, readConfig } from "../../host/home/config.ts";
import { openData, readHome, readIdentity } from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { exists, makeFolder, writeTextFile } from "../../host/home/json_file.ts";
import { createLogger } from "../../host/io/logger.ts";
import { linesOf } from "../../host/io/text.ts";
import { tempDir } from "../support/cli.ts";

const plan = {
  network: "dev",
  mode: "quick",
  dealer: true,
  nats: Array(4).fill("nats://127.0.0.1:1"),
};

const SAVINGS = {
  "a byte-order mark": (text) => Buffer.from(`\ufeff${text}`),
  "CRLF": (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
  "big-endian UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
};

Deno.test("a home's files read the same however an editor saved them", () => {
  using dir = tempDir();
  initNetwork(dir.path, 9000, plan);
  const read = () => {
    const home = readHome(join(dir.path, "v1"));
    const { consent, ...identity } = readIdentity(home);
    return [home.committee.hash, home.config, identity, consent.isGiven()];
  };
  const clean = read();
  const savings = {
    ...SAVINGS,
    "comments": (text) => Buffer.from(`// ours\n${text.replace(/\n}/, ", /* last */\n}")}`),
    "upper-case hex": (text) =>
      Buffer.from(text.replace(/[0-9a-f]{64,}/g, (hex) => hex.toUpperCase())),
  };
  for (const name of ["committee.json", "v1/keys.json", "v1/config.json"]) {
    const path = join(dir.path, name);
    const text = Deno.readTextFileSync(path);
    if (name !== "committee.json") assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
    for (const [how, save] of Object.entries(savings)) {
      Deno.writeFileSync(path, save(text));
      assert.deepEqual(read(), clean, `${name} with ${how}`);
    }
  }
});

Deno.test("a new file's name is flushed, and so are those of new folders above it", () => {
  using dir = tempDir();
  const home = join(dir.path, "new", "v0");
  const { syncSync } = Deno.FsFile.prototype;
  /** By inode, whether the keys had their name at its last flush. */
  const flushed = new Map();
  Deno.FsFile.prototype.syncSync = function () {
    syncSync.call(this);
    flushed.set(this.statSync().ino, exists(join(home, "keys.json")));
  };
  try {
    makeFolder(home);
    writeTextFile(join(home, "keys.json"), "{}");
  } finally {
    Deno.FsFile.prototype.syncSync = syncSync;
  }
  const folders = [dir.path, join(dir.path, "new"), home];
  assert.deepEqual(folders.map((it) => flushed.get(Deno.statSync(it).ino)), [false, false, true]);
});

Deno.test("lines read the same however they are saved and split", async () => {
  for (const [how, save] of Object.entries(SAVINGS)) {
    const chunks = [...save("one\n\ntwö 😀\nlast")].map((byte) => Uint8Array.of(byte));
    const lines = await Array.fromAsync(linesOf("input", ReadableStream.from(chunks), 100));
    assert.deepEqual(lines, ["one", "", "twö 😀", "last"], how);
  }
  const latin = ReadableStream.from([Buffer.from("twö\n", "latin1")]);
  await assert.rejects(Array.fromAsync(linesOf("input", latin, 100)), /input, line 1: not UTF-8/);
});

Deno.test("what is wrong with a committee file is named", () => {
  using dir = tempDir();
  initNetwork(dir.path, 9000, plan);
  const path = join(dir.path, "committee.json");
  const text = Deno.readTextFileSync(path);
  for (
    const [change, cause] of [
      [(it) => it.epochRound = 5, /unknown key "epochRound"/],
      [(it) => delete it.mode, /"mode" is missing/],
      [(it) => it.validators[3] = it.validators[1], /validator 3 repeats validator 1/],
      [(it) => it.validators = [], /"validators"/],
      [
        (it) => it.validators[0].signingKey = "01".padEnd(64, "0"),
        /"validators.0.signingKey" is not a valid key/,
      ],
      [
        (it) => it.validators[2].encryptionKey = "c0".padEnd(96, "0"),
        /"validators.2.encryptionKey"/,
      ],
      [(it) => it.validators[0].nats = "nats://me:secret@host", /without credentials/],
      [(it) => it.network = "a.>", /"network"/],
      [(it) => it.duplicateWindow = 999_999, /"duplicateWindow"/],
      [(it) => it.epochBytes += 1, /"epochBytes" must be at most/],
      [(it) => it.maxTransactionBytes = 2 ** 19, /"maxTransactionBytes"/],
      [(it) => it.dealt.pop(), /"dealt" must list 2 points/],
      [(it) => it.format = "aleph-committee/3", /this release reads aleph-committee\/2/],
    ]
  ) {
    const json = JSON.parse(text);
    change(json);
    Deno.writeTextFileSync(path, JSON.stringify(json));
    assert.throws(() => readCommittee(path), cause);
  }
  Deno.writeTextFileSync(path, text.replace('"mode"', '"mode": "rbc", "mode"'));
  assert.throws(() => readCommittee(path), /line 4: the key "mode" is given twice/);
  Deno.writeTextFileSync(path, "");
  assert.throws(() => readCommittee(path), /line 1: not JSON/);
});

Deno.test("a flag overrides the environment, which overrides the file", () => {
  using dir = tempDir();
  const path = join(dir.path, "config.json");
  Deno.writeTextFileSync(path, '{"format": "aleph-config/1", "httpPort": 1, "feed": true}');
  const port = (flags) => readConfig(path, overridesOf(flags)).httpPort;
  assert.equal(port({}), 1);
  try {
    Deno.env.set("ALEPH_HTTP_PORT", "2");
    assert.deepEqual([port({}), port({ httpPort: 3 })], [2, 3]);
    Deno.env.set("ALEPH_HTTP_PORT", "soon");
    assert.throws(() => port({}), /ALEPH_HTTP_PORT/);
  } finally {
    Deno.env.delete("ALEPH_HTTP_PORT");
  }
});

Deno.test("data/ of another validator, committee or release is refused untouched", () => {
  using dir = tempDir();
  const [home, other] = ["a", "b"].map((name) => {
    initNetwork(join(dir.path, name), 9000, plan);
    return readHome(join(dir.path, name, "v0"));
  });
  openData(home, 0).close();
  const owner = join(home.dataDir, "owner.json");
  const text = Deno.readTextFileSync(owner);
  assert.throws(() => openData(home, 1), /validator 0's, not 1's/);
  assert.throws(() => openData({ ...home, committee: other.committee }, 0), /is of committee/);
  assert.throws(() => readIdentity({ ...home, committee: other.committee }), /of no validator/);
  assert.equal(Deno.readTextFileSync(owner), text);
  Deno.writeTextFileSync(owner, text.replace("/2", "/3"));
  assert.throws(() => openData(home, 0), /upgrade/);
  assert.equal(Deno.readTextFileSync(owner), text.replace("/2", "/3"));
});

Deno.test("a new network's homes consent, and with a dealer start in protocol 2", () => {
  for (const dealer of [true, false]) {
    using dir = tempDir();
    initNetwork(dir.path, 9000, { ...plan, dealer });
    Deno.removeSync(join(dir.path, "v2", "data"), { recursive: true });
    const { committee, consent } = readIdentity(readHome(join(dir.path, "v2")));
    assert.deepEqual([committee.protocol, consent.isGiven()], [dealer ? 2 : 1, true]);
  }
});

Deno.test("outside text cannot forge a log line or drive a terminal", () => {
  const cause = 'x\nERROR forged \x1b[2J\x9b\u202e"';
  for (const logFormat of ["text", "json"]) {
    const lines = [];
    const logger = createLogger({ logLevel: "info", logFormat }, {}, (line) => lines.push(line));
    logger("debug", "hidden");
    logger("warn", "shown", { cause });
    assert.equal(lines.length, 1);
    assert.match(lines[0], /^[ -~]+$/);
    if (logFormat === "json") assert.equal(JSON.parse(lines[0]).cause, cause);
  }
});
