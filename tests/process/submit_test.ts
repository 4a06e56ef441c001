// The commands that talk to a network, as they are used in scripts and behind proxies.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { aleph, Cli, fails } from "../support/cli.ts";
import { texts, textsOf, waitFor, withNetwork } from "../support/network.ts";
import { frontOf } from "../support/proxy.ts";
import { step } from "../support/step.ts";

const positionsOf = (stdout) => stdout.match(/.+/g).map((line) => JSON.parse(line).position);
const hintOf = (stderr) => /with (--key \S+ --skip \d+)$/m.exec(stderr)[1].split(" ");

Deno.test("commands on a network", (t) =>
  withNetwork({ start: [0, 1, 2], maxTransactionBytes: 1000 }, async (network) => {
    const { dir: cwd } = network.options;
    const submit = ["submit", "--dir", "."];
    const write = (name, content) => Deno.writeFileSync(`${cwd}/${name}`, Buffer.from(content));
    let length = 0;
    /** The log has grown by these texts in this order, and by nothing else. */
    const assertAdded = async (expected) => {
      const log = await network.agreedLog(length + expected.length, [0]);
      assert.deepEqual(textsOf(log.slice(length)), expected);
      length = log.length;
    };

    await step(t, "a file with a bad line is not sent, and the line is named", async () => {
      const good = `${texts("unsent", 20_000).join("\n")}\n`;
      write("byte", Buffer.from(`${good}caf\xe9\n`, "latin1"));
      write("long", `${good}${"é".repeat(501)}\nlast\n`);
      await fails([...submit, "--file", "byte"], /byte, line 20001: not UTF-8.*\nNothing was/, {
        cwd,
      });
      await fails(submit, /standard input, line 20001: .*limit of 1000 bytes\nNothing was/, {
        cwd,
        shell: '"$@" <long',
      });
      await fails([...submit, "a", "x".repeat(1001)], /text 2 .*\nNothing was sent/, { cwd });
    });

    await step(t, "texts keep their order, an empty one too", async () => {
      const given = ["create", "update", "", "delete", ...texts("more", 20)];
      const { stdout } = await aleph([...submit, ...given], { cwd });
      await assertAdded(given);
      const log = textsOf(await network.log(0));
      assert.deepEqual(positionsOf(stdout).map((position) => log[position]), given);
    });

    await step(t, "a binary file is one entry, which can be found, read and proven", async () => {
      const bytes = Buffer.from([0, 255, 10, 13, 10, 0xfe, 0x1b]);
      write("blob", bytes);
      const run = async (...args) => (await aleph([...args, "--dir", "."], { cwd })).stdout;
      const { position, id, key } = JSON.parse(
        await run("submit", "--binary", "blob", "--key", "b"),
      );
      await assertAdded([bytes.toString("latin1")]);
      const get = (path) => fetch(network.urls[0] + path).then((it) => it.json());
      assert.deepEqual(await get(`/tx/${id}`), { position, id, key: btoa("b/1") });
      assert.equal((await get(`/tx/${"0".repeat(64)}`)).code, "not-found");
      assert.equal((await get("/tx/12")).code, "bad-request");
      write("proof", JSON.stringify(await get(`/proof/${position}`)));
      const [found, total, last, verified, copy, missing, lone] = await Promise.all([
        run("find", "--key", "b/1", "--binary", "blob"),
        run("length"),
        run("tail", "--from", position - 1, "--no-follow", "--json"),
        run("verify", "proof", "--key-base64", key, "--binary", "blob"),
        aleph(["get", position, "--dir", "."], { cwd, shell: '"$@" | cmp - blob' }),
        aleph(["find", "--dir", ".", "--key", "b", "--data", "x"], { cwd }),
        aleph(["tail", "--home", "v0", "--no-follow", "--to", 2], { cwd }),
        fails(["verify", "proof", "--dir", ".", "--key", "b/1", "--data", "x"], /another key/, {
          cwd,
        }),
      ]);
      assert.deepEqual([found, total], [`${position}\n`, `${position + 1}\n`]);
      assert.deepEqual(positionsOf(last), [position - 1, position]);
      assert.match(verified, /^content: /m);
      assert.deepEqual([copy.code, missing.code, lone.code], [0, 2, 0]);
      assert.equal(lone.stdout, "0\tcreate\n1\tupdate\n");
      assert.match(lone.stderr, /the log may be longer/);
    });

    await step(t, "a file is sent whole, though its positions are not read", async () => {
      const lines = texts("line", 6000);
      write("lines", `heading\n${lines.join("\n")}`);
      const shell = '{ read -r _; "$@"; } <lines 2>&1 | true';
      assert.equal((await aleph(submit, { cwd, shell })).code, 0);
      await assertAdded(lines);
      const tail = await aleph(["tail", "--home", "v0"], { cwd, shell: '"$@" | head -1' });
      assert.deepEqual([tail.code, tail.stderr], [0, ""]);
    });

    await step(t, "a pipe that breaks off says how far it came, and can go on", async () => {
      const input = Buffer.from("one\n\nthree\nf\xfcnf\nsix\n", "latin1");
      const { stdout, stderr } = await fails(
        submit,
        /line 4: not UTF-8.*\nOrdered: lines 1 to 3.\nNot sent: anything after line 3/,
        { cwd, input },
      );
      await assertAdded(["one", "three"]);
      const [mended, hint] = [{ cwd, input: "one\n\nthree\nfive\nsix\n" }, hintOf(stderr)];
      const rest = await aleph([...submit, ...hint], mended);
      await assertAdded(["five", "six"]);
      const again = await aleph([...submit, ...hint.slice(0, 2)], mended);
      assert.equal(again.stdout, stdout + rest.stdout);
    });

    await step(t, "a pipe is not followed once nobody reads the positions", async () => {
      const shell =
        'while echo endless; do sleep 0.05; done | { "$@"; echo "status $?" >&2; } | true';
      const { stderr } = await aleph(submit, { cwd, shell });
      const [, count] = /nobody reads.*\nOrdered: lines? (?:1 to )?(\d+)\.\nNot sent/.exec(stderr);
      assert.match(stderr, /status 1\n$/);
      await assertAdded(Array(Number(count)).fill("endless"));
    });

    await step(t, "a login in --url is sent, and never shown", async () => {
      await using front = frontOf(network.urls[0], "ann:sécret@/");
      const at = (login, path = "aleph") => `http://${login}@127.0.0.1:${front.addr.port}/${path}`;
      const url = at("ann:sécret@%2F");
      const shown = await Promise.all([
        aleph(["status", "--url", url], { cwd }),
        aleph([...submit, "--url", url, "behind"], { cwd }),
      ]);
      assert.deepEqual(shown.map(({ code }) => code), [0, 0]);
      await assertAdded(["behind"]);
      shown.push(
        await fails([...submit, "--url", at("ann:cret"), "x"], /401; it wants a valid/, { cwd }),
        await fails(["status", "--url", at("ann:sécret@%2F", "")], /not answer as a validator/),
        await fails(["status", "--url", at("127.0.0.1:1/cret")], /--url must be like/),
        await fails(["status", `--ulr=${url}`], /unknown option/),
      );
      for (const { stdout, stderr } of shown) assert.doesNotMatch(stdout + stderr, /cret/);
    });

    await step(t, "status and toss work over NATS, and a committee comes from a pipe", async () => {
      write("client.json", '{"format": "aleph-config/1"}');
      const input = Deno.readTextFileSync(`${cwd}/committee.json`);
      const { stdout } = await aleph(["status", "--committee", "-"], { input });
      assert.match(stdout, /validator 2 {2}reachable {2}certified \d+\nvalidator 3 {2}unreachable/);
      const toss = await aleph(["toss", "--config", "client.json", "--json", "draw"], { cwd });
      await assertAdded(["draw"]);
      const verify = ["verify", "--config", "client.json"];
      assert.match((await aleph(verify, { cwd, input: toss.stdout })).stdout, /^valid/);
      await fails(["status", "--home", ".", "--committee", "-"], /not a validator's home/, {
        cwd,
        input,
      });
      const dag = await aleph(["export", "--home", "v0", "--committee", "-"], { cwd, input });
      assert.match(dag.stdout, /^\{"format":"aleph-dag/);
      await fails(["submit", "--committee", "-"], /standard input: .* one file only/, { input });
    });

    await step(t, "without a quorum it says so, and a second run adds no duplicate", async () => {
      await network.stop(2, "SIGKILL");
      const given = ["early", "birds"];
      await using overHttp = new Cli([...submit, ...given], { cwd });
      await using overNats = new Cli(["toss", "--committee", "committee.json", "late"], { cwd });
      await overHttp.prints(/waiting: .*no quorum.*validator 2 is silent/);
      await overNats.prints(/waiting: no quorum: 2 of 4 validators answer/);
      assert.equal(await overHttp.stop("SIGINT"), 1);
      assert.match(
        overHttp.stderr,
        /interrupted; .*no quorum.*\nOrdered: nothing so far.\nSent, .*: texts 1 to 2./,
      );
      await network.start(2);
      await waitFor("it has tossed", () => overNats.stdout.includes("value"));
      assert.equal(
        (await aleph([...submit, ...hintOf(overHttp.stderr), ...given], { cwd })).code,
        0,
      );
      const added = textsOf((await network.agreedLog(length + 3, [0])).slice(length));
      assert.deepEqual(added.filter((text) => text !== "late"), given);
    });
  }));
