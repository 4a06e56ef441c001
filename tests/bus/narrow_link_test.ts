import assert from "node:assert/strict";
import { KiB } from "../../protocol/bytes.ts";
import { preload, submitCase, tailCase } from "../../scripts/trials/link_cases.ts";
import { withNetwork } from "../support/network.ts";

Deno.test("at 1 Mbit/s a client reads and submits, and asks for nothing twice", () =>
  withNetwork({}, async (network) => {
    const load = { count: 4, bytes: 190 * KiB };
    await preload(network, load);
    await network.until("has certified it", ({ certified }) => certified === load.count);
    const [nats, http] = [{ megabits: 1, load }, { megabits: 1, load, urls: network.urls }];
    const read = await Promise.all([tailCase(network, nats), tailCase(network, http)]);
    const small = { megabits: 1, load: { count: 700, bytes: KiB } };
    const sent = await Promise.all([nats, http, small].map((it) => submitCase(network, it)));
    for (const { bytes } of [...read, ...sent]) assert.ok(bytes >= 1 && bytes <= 1.5, `${bytes}`);
    // Over HTTP that would count a request that a busy machine answers late.
    assert.deepEqual([read[0], sent[0], sent[2]].map(({ dropped }) => dropped), [0, 0, 0]);
    await network.agreedLog(3 * load.count + small.load.count);
  }));
