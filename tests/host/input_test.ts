// Bad input is refused with its file, its place and its cause.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import fc from "fast-check";
import { readCommittee } from "../../host/home/committee_file.ts";
import { readConfig } from "../../host/home/config.ts";
import { parseJson } from "../../host/home/json_file.ts";
import { createLogger } from "../../host/io/logger.ts";
import { linesOf } from "../../host/io/text.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { DagReplay } from "../../protocol/dag/dag_file.ts";
import { verifyDocument } from "../../transport/documents/documents.ts";
import { aleph, fails, tempDir } from "../support/cli.ts";

const COMMITTEE = sourcePath("tests/fixtures/v1/committee.json");

Deno.test("all lines before a bad one are given, however the input is saved and cut", async () => {
  const line = fc.string({ unit: fc.constantFrom("a", " ", "é", "😀", "\u0a0d"), maxLength: 8 });
  const ends = fc.constantFrom("\n", "\r\n", "\r");
  const cases = fc.tuple(fc.array(line), ends, fc.boolean(), fc.boolean(), fc.nat(40));
  await fc.assert(fc.asyncProperty(cases, async ([lines, end, isWide, isLong, size]) => {
    const encode = (text) => Buffer.from(text, isWide ? "utf16le" : "utf8");
    const bytes = Buffer.concat([
      encode(`\ufeff${lines.map((it) => it + end).join("")}`),
      isLong ? encode("é".repeat(17)) : Buffer.from([0, 0xdc]),
      encode(`${end}after${end}`),
    ]);
    const chunks = [];
    for (let at = 0; at < bytes.length;) chunks.push(bytes.subarray(at, at += size + 1));
    const read = [];
    await assert.rejects(async () => {
      for await (const line of linesOf("input", chunks, 32)) read.push(line);
    }, RegExp(`input, line ${lines.length + 1}: ${isLong ? "it is above" : "not UTF-8"}`));
    assert.deepEqual(read, lines);
  }));
});

Deno.test("deep JSON and endless files are refused by name", () => {
  for (const level of ["[", '{"a":', "[}"]) {
    assert.throws(() => parseJson("deep.json", level.repeat(200_000)), /deep.json, line 1: /);
  }
  assert.throws(() => readCommittee("/dev/zero"), /cannot read \/dev\/zero: it is above 4 MiB/);
});

Deno.test("a wrong value is named in plain words, and is not shown", () => {
  using dir = tempDir();
  const path = `${dir.path}/config.json`;
  for (
    const [fields, words] of [
      [{ httpPort: 70_000 }, '"httpPort" must be at most 65535'],
      [{ httpPort: 1.5 }, '"httpPort" must be a whole number'],
      [{ feed: "yes" }, '"feed" must be true or false'],
      [{ logFormat: "xml" }, '"logFormat" must be "text" or "json"'],
      [{ committee: "" }, '"committee" must have at least 1 character'],
      [{ nats: { "*": { password: 1234 } } }, '"nats.*.password" must be text in quotes'],
    ]
  ) {
    Deno.writeTextFileSync(path, JSON.stringify({ format: "aleph-config/1", ...fields }));
    assert.throws(() => readConfig(path), { message: `${path}: ${words}` });
  }
  const head = '{"format": "aleph-dag/1", "validators": 0}';
  assert.throws(() => new DagReplay().push(head), /must be at least 1; "mode" is missing/);
  const document = { format: "aleph-proof/1", position: "7" };
  assert.throws(() => verifyDocument(readCommittee(COMMITTEE), document), /must be a number/);
});

Deno.test("a login in a URL reaches no log", () => {
  const lines = [];
  const logger = createLogger({ logLevel: "info", logFormat: "text" }, {}, (it) => lines.push(it));
  logger("warn", "failed", { cause: "at nats://ann:p@ss/word@host:4222, again" });
  assert.match(lines[0], /"at nats:\/\/\*\*\*@host:4222, again"$/);
});

Deno.test("- is standard input or output, and is refused where a file must last", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  const [member] = JSON.parse(Deno.readTextFileSync(COMMITTEE)).validators;
  const input = JSON.stringify({ format: "aleph-member/1", ...member });
  const made = await aleph(["committee", "-", "--out", "-"], { cwd, input });
  const shown = await aleph(["committee", "--show", "-"], { cwd, input: made.stdout });
  assert.match(shown.stdout, /^fingerprint /m);
  assert.equal(shown.stdout, made.stderr);
  await fails(["nats-key", "-"], /must be a file/, { cwd });
  assert.deepEqual(readdirSync(cwd), []);
});

Deno.test("--version gives the release, and every format that the sources name", async () => {
  const { stdout } = await aleph(["--version"]);
  const { version } = JSON.parse(Deno.readTextFileSync(sourcePath("package.json")));
  assert.equal(stdout.split("\n")[0], `aleph-actors ${version}`);
  const sources = ["protocol", "actors", "transport", "host"].flatMap((folder) =>
    readdirSync(sourcePath(folder), { recursive: true }).filter((name) => name.endsWith(".ts"))
      .map((name) => Deno.readTextFileSync(sourcePath(`${folder}/${name}`)))
  );
  const formatsIn = (text) => new Set(text.match(/aleph-[a-z]+\/\d+/g));
  assert.deepEqual(formatsIn(stdout), formatsIn(sources.join()));
});
