import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { Buffer } from "node:buffer";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { verifyDocument } from "../../transport/documents/documents.ts";
import { aleph } from "../support/cli.ts";
import { assertHolds, enqueueAll, texts, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const getJson = async (url) => (await fetch(url)).json();

Deno.test("a network without a dealer, in rbc mode", (t) =>
  withNetwork(
    { dealer: false, mode: "rbc", beaconPeriodSeconds: 1, start: false },
    async (network) => {
      const { committee, urls, options: { dir } } = network;
      await network.open([0, 1]);
      const nats = await network.connect();
      const sent = texts("tx", 1000);

      await step(
        t,
        "orders what was published during setup, with one validator absent",
        async () => {
          await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.1", sent);
          assert.equal((await network.status(0)).epoch, 0);
          await network.start(2);
          await network.until(
            "is in setup",
            ({ state }) => state === "setup" || state === "ordering",
            [2],
          );
          await network.stop(1, "SIGKILL");
          await network.start(1);
          assertHolds(await network.agreedLog(1000, [0, 1, 2]), sent);
        },
      );

      await step(t, "gives a late validator its share", async () => {
        await network.start(3);
        await network.agreedLog(1000);
        await network.until("holds a share", (it) => it.state === "ordering" && it.holdsCoinShare);
        // f+1 shares make a toss, so its own is needed here.
        await Promise.all([network.stop(1), network.stop(2)]);
        assert.equal(verifyDocument(committee, await getJson(`${urls[3]}/toss/5`)).position, 5);
        await Promise.all([network.start(1), network.start(2)]);
        await network.ordering();
      });

      await step(t, "tosses the same bits by command, HTTP and NATS", async () => {
        const byCommand = await aleph(["toss", "--dir", dir, "--json", "heads or tails"]);
        const toss = JSON.parse(byCommand.stdout);
        assert.equal(toss.position, 1000);
        await network.agreedLog(1001);
        assert.equal((await getJson(`${urls[2]}/toss/1000`)).value, toss.value);
        const ask = async (body) =>
          (await nats.request("aleph.dev.toss.3", body, { timeout: 10_000 })).json();
        assert.equal(verifyDocument(committee, await ask("1000")).value, toss.value);
        assert.notEqual((await ask("999")).value, toss.value);
        assert.equal((await ask("1001")).code, "not-found");
        assert.equal((await ask("soon")).code, "bad-request");
        const verified = await aleph(["verify", "--dir", dir], { input: byCommand.stdout });
        assert.match(verified.stdout, RegExp(`^valid: .* ${toss.value}`));
      });

      await step(t, "gives documents of which no field can be changed", async () => {
        for (const path of ["proof", "toss"]) {
          const [document, other] = await Promise.all(
            [7, 1000].map((at) => getJson(`${urls[0]}/${path}/${at}`)),
          );
          assert.deepEqual(verifyDocument(committee, document), document);
          assert.ok(JSON.stringify(document).length < 16 * 1024);
          for (const [field, value] of Object.entries(document)) {
            const middle = value.length >> 1;
            const changed = typeof value === "number"
              ? value + 1
              : value.slice(0, middle) + (value[middle] === "a" ? "b" : "a") +
                value.slice(middle + 1);
            const swaps = field === "proof" || other[field] === value ? [] : [other[field]];
            for (const forged of [changed, undefined, ...swaps]) {
              const check = () => verifyDocument(committee, { ...document, [field]: forged });
              assert.throws(check, { name: /ProofError|DecodeError/ }, `${path}: ${field}`);
            }
          }
        }
      });

      await step(t, "serves drand-client and tlock-js, unmodified", async () => {
        const info = await getJson(`${urls[0]}/beacon/info`);
        const head = Buffer.alloc(12);
        head.writeUInt32BE(info.period);
        head.writeBigInt64BE(BigInt(info.genesis_time), 4);
        const chain = createHash("sha256").update(head).update(
          info.public_key + info.groupHash,
          "hex",
        );
        assert.equal(info.hash, chain.update(info.metadata.beaconID).digest("hex"));

        const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
          args: ["run", "-qA", "main.ts", `${urls[3]}/beacon`, info.hash, info.public_key],
          cwd: sourcePath("tests/support/drand_user"),
        }).output();
        assert.ok(success, `${Buffer.from(stderr)}`);
        const { beacon, opened } = JSON.parse(`${Buffer.from(stdout)}`.trim().split("\n").at(-1));
        assert.equal(opened, "in time");
        assert.deepEqual(await getJson(`${urls[1]}/beacon/public/${beacon.round}`), beacon);
      });
    },
  ));
