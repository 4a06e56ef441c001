import assert from "node:assert/strict";
import { initNetwork } from "../../host/home/init.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { range } from "../../protocol/bytes.ts";
import { aleph, tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { makeKey } from "./secured.ts";

Deno.test("nats-key and nats-config name each mistake, and never show a seed", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  const nats = range(4).map((i) => `${i === 1 ? "tls" : "nats"}://127.0.0.1:${5000 + i}`);
  initNetwork(cwd, 7400, { network: "dev", mode: "quick", dealer: false, nats });
  assert.equal((await aleph(["nats-key", "k"], { cwd })).code, 0);
  const seed = Deno.readTextFileSync(`${cwd}/k`).trim();
  assert.equal(Deno.statSync(`${cwd}/k`).mode & 0o077, 0);
  assert.match((await aleph(["nats-key", "k"], { cwd })).stderr, /exists already/);
  assert.equal(Deno.readTextFileSync(`${cwd}/k`).trim(), seed);

  for (const name of "abc") {
    Deno.writeTextFileSync(`${cwd}/${name}`, `\uFEFF${makeKey().public}\r\n`);
  }
  const config = (server: number, store: string, ...keys: string[]) =>
    aleph([
      "nats-config",
      "--committee",
      "committee.json",
      "--server",
      server,
      "--store",
      store,
      "--validator-keys",
      "a",
      "b",
      "c",
      ...keys,
    ], { cwd });
  const mistakes = [
    [config(0, "js"), /needs 4 files, not 3/],
    [config(0, "js", "k"), /looks like a seed/],
    [config(0, "js", "a"), /repeats the key/],
    [config(4, "js", "k.pub"), /from 0 to 3/],
    [config(1, "js", "k.pub"), /needs --tls-cert/],
  ];
  for (const [running, cause] of mistakes) {
    const { code, stdout, stderr } = await running;
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, cause);
    assert.ok(!stderr.includes(seed));
  }

  const { stdout } = await config(0, 'a "b" $c \\d é }', "k.pub");
  Deno.writeTextFileSync(`${cwd}/nats.conf`, stdout);
  await run([await obtainNatsServer(), "-t", "-c", "nats.conf"], { cwd });
});
