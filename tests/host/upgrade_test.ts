// The `upgrade` command, on copies of homes that release 0.1 wrote.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { readKeys, writeKeys } from "../../host/home/keys_file.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { aleph, fails, tempDir } from "../support/cli.ts";

const CONSENTING = { consents: true, firstProtocol: 1 };

function oldHomes() {
  const dir = tempDir();
  cpSync(sourcePath("tests/fixtures/v1"), dir.path, { recursive: true });
  return { ...dir, home: join(dir.path, "v0"), keys: join(dir.path, "v0", "keys.json") };
}

/** A network's folder, with its keys as release 0.1 wrote them. */
async function initAsOld(dir, ...flags) {
  assert.equal((await aleph(["init", "--dir", dir, "--dealer", ...flags])).stderr, "");
  return [0, 1, 2, 3].map((index) => {
    const path = join(dir, `v${index}`, "keys.json");
    const { keys } = readKeys(path);
    Deno.removeSync(path);
    writeKeys(path, { keys, marks: undefined });
    return path;
  });
}

Deno.test("upgrade keeps the keys, their link, owner and mode, and may be run twice", async () => {
  using old = oldHomes();
  const real = join(old.path, "vault.json");
  const { keys } = readKeys(old.keys);
  // As an editor on Windows would save it.
  const text = `\ufeff// ours\n${Deno.readTextFileSync(old.keys)}`.replaceAll("\n", "\r\n");
  Deno.writeFileSync(real, Buffer.from(text, "utf16le"));
  Deno.chmodSync(real, 0o440);
  if (Deno.uid() === 0) Deno.chownSync(real, 0, 4321);
  Deno.removeSync(old.keys);
  Deno.symlinkSync(real, old.keys);
  const access = () => ["uid", "gid", "mode"].map((name) => Deno.statSync(real)[name]);
  const before = access();

  const upgrade = async () => (await aleph(["upgrade", "--home", old.home])).stdout;
  assert.match(await upgrade(), /0 now consents.*once it runs this release[^]*Renew your backup/);
  assert.deepEqual(readKeys(real), { keys, marks: CONSENTING });
  assert.deepEqual(access(), before);
  assert(Deno.lstatSync(old.keys).isSymlink);

  const { ino } = Deno.statSync(real);
  assert.match(await upgrade(), /^Validator 0 already consents(?![^]*Renew)/);
  assert.equal(Deno.statSync(real).ino, ino);
});

Deno.test("upgrade says what to do where it cannot write, and changes nothing", async () => {
  using old = oldHomes();
  const contents = () => [readdirSync(old.home), Deno.readTextFileSync(old.keys)];
  const before = contents();
  // As with a file that is mounted by itself, the draft can be written and cannot take its name.
  const program = [Deno.execPath(), "run", "-qA", `--deny-write=${old.keys}`]
    .concat(`--config=${sourcePath("deno.json")}`, sourcePath("scripts/main.ts"));
  const cause = /cannot rewrite \S+keys.json .*on a copy of the home/;
  await fails(["upgrade", "--home", old.home], cause, { program });
  assert.deepEqual(contents(), before);
});

Deno.test("upgrade names a folder that is of the wrong kind", async () => {
  using old = oldHomes();
  await fails(["upgrade", "--home", old.path], /not a validator's home.*try \S+v0/);
  await fails(["upgrade", "--dir", old.home], /not a local network's folder.*--home/);
  assert.equal(readKeys(old.keys).marks, undefined);
});

Deno.test("upgrade --dir marks every home, or none if one is at fault", async () => {
  using dir = tempDir();
  const paths = await initAsOld(dir.path);
  const text = Deno.readTextFileSync(paths[3]);
  Deno.writeTextFileSync(paths[3], text.slice(0, 50));
  await fails(["upgrade", "--dir", dir.path], /v3\/keys.json/);
  assert.equal(readKeys(paths[0]).marks, undefined);
  Deno.writeTextFileSync(paths[3], text);
  assert.equal((await aleph(["upgrade", "--dir", dir.path])).code, 0);
  for (const path of paths) assert.deepEqual(readKeys(path).marks, CONSENTING);
});

Deno.test("upgrade refuses a network whose epochs have one head", async () => {
  using dir = tempDir();
  const paths = await initAsOld(dir.path, "--epoch-rounds", 1);
  await fails(["upgrade", "--dir", dir.path], /no upgrade can come: with epochRounds 1/);
  for (const path of paths) assert.equal(readKeys(path).marks, undefined);
});
