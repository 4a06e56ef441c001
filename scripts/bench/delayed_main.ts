// A validator that hears every peer late, as if they were far away. Its clients are near.
import type { BusLink, BusListener } from "../../actors/ports.ts";
import { readHome, readIdentity } from "../../host/home/home.ts";
import { runMain } from "../../host/processes/program.ts";
import { startNode } from "../../host/validator/wiring.ts";
import { NatsBus } from "../../transport/nats/bus.ts";

const [dir, delayMs] = [Deno.args[0]!, Number(Deno.args[1])];

class DelayedBus extends NatsBus {
  override open(listener: BusListener): BusLink {
    return super.open({
      ...listener,
      message: (outbox, bytes) => void setTimeout(() => listener.message(outbox, bytes), delayMs),
    });
  }
}

await runMain(async () => {
  const home = readHome(dir);
  const bus = new DelayedBus({
    committee: home.committee,
    index: readIdentity(home).index,
    logger: () => {},
  });
  await (await startNode({ home: dir, bus })).stopped;
});
