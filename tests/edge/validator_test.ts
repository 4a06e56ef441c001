import assert from "node:assert/strict";
import { checkAgreement } from "../../scripts/trials/agreement.ts";
import { edgeNetwork, OBJECT } from "../../scripts/trials/edge_network.ts";
import { pause } from "../../transport/timing/pause.ts";
import { assertHolds, enqueueAll, texts, waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";

const RUNNING = [0, 1, OBJECT];

Deno.test("a Durable Object is one of four validators", async (t) => {
  await using edge = await edgeNetwork({ dealer: false, epochRounds: 30 });
  const { network } = edge;
  const url = network.urls[OBJECT];
  const [workerd] = await Promise.all([edge.startObject("object"), network.open([0, 1, 2])]);
  const expected = [];
  const logged = [];
  const check = (name, body) =>
    step(t, name, async () => {
      try {
        await body();
      } catch (error) {
        console.error([await network.report(), ...logged, ...workerd.child.lines].join("\n"));
        throw error;
      }
    });

  await check("it joins, and is needed once another has stopped", async () => {
    await network.ordering();
    await network.stop(2);
    expected.push("first");
    assert.equal((await network.post(OBJECT, "first")).position, 0);
  });

  await check("it serves the client and tosses, and takes its queue", async () => {
    await using overHttp = await network.client([url]);
    await using overNats = await network.client();
    assert.equal(await overHttp.submit("second"), 1);
    assert.equal(await overNats.length(), 2);
    // Each validator proves the group key under its own newest certificate.
    const tossOf = async (client) => ({ ...await client.toss(1), proof: undefined });
    assert.deepEqual(await tossOf(overHttp), await tossOf(overNats));
    const queued = texts("queued", 50);
    await enqueueAll(await network.connect(), () => `aleph.dev.tx.${OBJECT}`, queued);
    expected.push("second", ...queued);
    assertHolds(await network.agreedLog(expected.length, RUNNING), expected);
  });

  await check("it refuses bad requests", async () => {
    const statusOf = async (path, init) => {
      const response = await fetch(url + path, init);
      assert.ok((await response.json()).error);
      return response.status;
    };
    const post = { method: "POST", body: "refused" };
    assert.equal(await statusOf("/nowhere"), 404);
    assert.equal(await statusOf("/status", post), 405);
    assert.equal(await statusOf("/tx", { ...post, headers: { origin: "https://a.example" } }), 403);
    assert.equal(await statusOf("/tx", { ...post, body: new Uint8Array(2 ** 18 + 1) }), 413);
  });

  await check("killed under load, it comes back by its alarm and does not fork", async () => {
    let isLoading = true;
    const load = Promise.all([0, 1, 0, 1, 0, 1].map(async (index, lane) => {
      for (let i = 0; isLoading; i++) {
        const text = `load-${lane}-${i}-`.padEnd(3000, "x");
        expected.push(text);
        await network.post(index, text);
      }
    }));
    const grows = async () => {
      const { length } = await network.status(0);
      await network.until("orders", (status) => status.length >= length + 30, [0]);
    };
    try {
      for (let kills = 0; kills < 2; kills++) {
        await grows();
        await workerd.kill();
        logged.push(...workerd.child.lines);
        await waitFor("the others stand still", async () => {
          const { length } = await network.status(0);
          await pause(500);
          return (await network.status(0)).length === length;
        });
        // Nothing asks the object, so only its alarm can wake it.
        await workerd.resume();
      }
      await grows();
    } finally {
      isLoading = false;
      await load;
    }
    assertHolds(await network.agreedLog(expected.length, RUNNING), expected);
    await checkAgreement(network, RUNNING, expected.length);
    await network.ordering(RUNNING);
    const lines = [...network.lines, ...logged, ...workerd.child.lines];
    assert.deepEqual(lines.filter((line) => /observing|error/i.test(line)), []);
  });

  await check("a second object with its keys stands by", async () => {
    await network.start(2);
    await network.ordering([2]);
    const twin = await edge.startObject("twin", { port: undefined });
    await (await fetch(`${twin.url}/status`)).body.cancel();
    await waitFor("it stands by", () => twin.child.lines.some((it) => it.includes("standing by")));
    await twin.kill();
    logged.push(...twin.child.lines);
    await network.ordering([OBJECT]);
  });

  await check("with empty storage it observes, and copies the log", async () => {
    await workerd.kill();
    logged.push(...workerd.child.lines);
    Deno.removeSync(`${network.options.dir}/object/storage/aleph`, { recursive: true });
    await workerd.resume();
    await network.until("observes", ({ state }) => state === "observing", [OBJECT]);
    await checkAgreement(network, network.all, expected.length);
  });

  await check("its keys reach no log", () => {
    const keys = JSON.parse(Deno.readTextFileSync(`${network.homeOf(OBJECT)}/keys.json`));
    const text = [...logged, ...workerd.child.lines].join("\n");
    assert.match(text, /"started"/);
    for (const key of [keys.signingKey, keys.encryptionKey]) assert.ok(!text.includes(key));
  });
});
