import assert from "node:assert/strict";
import { startValidator } from "../../actors/start.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { hostClock } from "../../host/validator/clock.ts";
import { NO_BYTES, utf8 } from "../../protocol/bytes.ts";
import { makeCommittee } from "../../protocol/committee.ts";
import { generateNetwork } from "../../protocol/keys.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { inlineBls, secureRandom } from "../../transport/memory/web_ports.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { dial } from "../../transport/nats/dial.ts";
import { startIntake } from "../../transport/nats/intake.ts";
import { managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { enqueue, texts, waitFor } from "../support/network.ts";

// In this process, since a committee file may not have a window small enough to outrun quickly.
Deno.test("a backlog older than the duplicate window is not ordered again", async () => {
  using dir = tempDir();
  await using stack = new AsyncDisposableStack();
  const server = new NatsProcess({
    binary: await obtainNatsServer(),
    port: freePorts(),
    storeDir: dir.path,
  });
  stack.defer(() => server.stop());
  await server.start();
  const nats = stack.adopt(await dial(server.url, {}), (it) => it.close());
  const plan = {
    network: "dev",
    mode: "quick",
    dealer: true,
    nats: [server.url],
    beaconGenesisSeconds: 0,
  };
  const { spec, keys } = generateNetwork(
    { ...plan, duplicateWindow: 64, epochBytes: 4096 },
    new Uint8Array(32),
  );
  const committee = makeCommittee(spec);
  const disk = new MemoryDisk();
  const run = async (body) => {
    const logger = () => {};
    const bus = new NatsBus({ committee, index: 0, logger });
    const ports = {
      bus,
      disk,
      logger,
      clock: hostClock,
      bls: inlineBls,
      serviceBls: inlineBls,
      random: secureRandom,
    };
    const validator = startValidator({ committee, index: 0, keys: keys[0], ports });
    try {
      await startIntake(bus, validator, ports);
      await body(validator);
    } finally {
      validator.stop();
      await Promise.all([validator.stopped, bus.close()]);
    }
  };

  await run(async (validator) => {
    // Like a slow validator's, this consumer keeps ordered messages in the queue.
    await (await managerOf(nats)).consumers.add("aleph_dev_tx", {
      durable_name: "slow",
      ack_policy: "all",
    });
    for (const wave of [1, 2]) {
      const marks = disk.size("intake.shared");
      await enqueue(nats, "aleph.dev.tx", `old-${wave}`);
      await waitFor("it is ordered", () => validator.length === 101 * wave - 100);
      for (let i = 0; i < 10; i++) {
        const filler = texts(`${wave}.${i}`, 10).map((text) => ({
          key: utf8(text),
          data: NO_BYTES,
        }));
        await validator.submit({ payload: encodePayload(filler) });
      }
      await waitFor("a mark is stored", () => disk.size("intake.shared") > marks);
    }
  });
  await enqueue(nats, "aleph.dev.tx", "new");
  await run(async (validator) => {
    await waitFor("the log grows", () => validator.length > 202);
    assert.deepEqual(validator.entries(202, 10).map(({ data }) => data), [utf8("new")]);
  });
});
