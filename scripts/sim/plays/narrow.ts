// Nothing goes wrong, but the links are narrow. Time and bytes are held against the wire's.
import { range } from "../../../protocol/bytes.ts";
import type { Committee } from "../../../protocol/committee.ts";
import type { Referee } from "../referee.ts";
import { type Bandwidth, bytesPerMs, overWires } from "../wires.ts";
import type { Carrier } from "../world.ts";

const TIME_FACTOR = 2;
const BYTES_FACTOR = 1.5;
/** What does not grow with the load: the rounds after the last unit, and finding the peers. */
const FIXED_MS = 3000;
const FIXED_DELAYS = 40;
/** In `rbc` mode those delays are this many rounds, and even an empty one costs so much times N³. */
const FIXED_ROUNDS = 13;
const ROUND_BYTES = 600;

export interface Narrow {
  readonly kind: "narrow";
  /** A burst is given to validators at once. A catch-up is one validator's, which missed it. */
  readonly task: "burst" | "catch-up";
  readonly bandwidth: Bandwidth;
  readonly delayMs: number;
  readonly transactions: number;
  readonly dataBytes: number;
  /** How many validators the transactions are spread over. */
  readonly entrances: number;
}

/** The least that the protocol can do with. */
interface Need {
  readonly bytes: number;
  readonly busiestUplink: number;
  readonly busiestDownlink: number;
}

function needOfBurst({ size, f, mode }: Committee, total: number, entrances: number): Need {
  const most = total / entrances;
  const least = entrances < size ? 0 : most;
  if (mode === "quick") {
    const bytes = total * (size - 1);
    return { bytes, busiestUplink: most * (size - 1), busiestDownlink: total - least };
  }
  // Each peer gets a shard from the sender, and one in every validator's prevote.
  return {
    bytes: total * (size + 1) * (size - 1) / (f + 1),
    busiestUplink: (most + total) * (size - 1) / (f + 1),
    busiestDownlink: (total * size - least) / (f + 1),
  };
}

export async function playNarrow(narrow: Narrow, referee: Referee): Promise<void> {
  const { world } = referee;
  const { clock, committee, machines } = world;
  const { task, bandwidth, delayMs, transactions, dataBytes, entrances } = narrow;
  const plain: Carrier = (_from, _to, _envelope, deliver) =>
    void clock.setTimeout(deliver, delayMs);
  const wired = overWires(world, () => bandwidth, plain);
  const latecomer = task === "catch-up" ? machines.at(-1) : undefined;
  const total = transactions * dataBytes;
  const need = latecomer
    ? { bytes: total, busiestUplink: total, busiestDownlink: total }
    : needOfBurst(committee, total, entrances);
  const wireMs = Math.max(
    need.busiestUplink / bytesPerMs(bandwidth.up ?? Infinity),
    need.busiestDownlink / bytesPerMs(bandwidth.down ?? Infinity),
  );
  referee.health.patienceMs += TIME_FACTOR * wireMs;
  const data = new Uint8Array(dataBytes);
  const burst = (): void =>
    range(transactions).forEach((i) => referee.submit([machines[i % entrances]!], data));

  world.carrier = latecomer ? plain : wired;
  const running = machines.filter((it) => it !== latecomer).map((it) => world.start(it));
  await referee.expect(() => running.every(({ state }) => state.currentEpoch), 60_000, "no start");
  await referee.run(() => false, world.random.pick([0, 3000]));
  burst();
  if (latecomer) {
    const isCertified = (): boolean => running.every((it) => it.certified === transactions);
    await referee.expect(isCertified, 60_000, "no progress");
    world.start(latecomer);
  }

  let sent = 0;
  world.carrier = (from, to, envelope, deliver) => {
    if (!latecomer || to === latecomer) sent += envelope.length;
    wired(from, to, envelope, deliver);
  };
  const startMs = clock.elapsedMs();
  const limitMs = TIME_FACTOR * wireMs + FIXED_MS + FIXED_DELAYS * delayMs;
  const isRelayed = committee.mode === "rbc" && !latecomer;
  const fixedBytes = isRelayed ? FIXED_ROUNDS * ROUND_BYTES * committee.size ** 3 : 0;
  const done = await referee.run(() => referee.settled, limitMs);
  if (!done || sent > BYTES_FACTOR * need.bytes + fixedBytes) {
    const ordered = Math.min(...machines.map(({ validator }) => validator!.certified));
    const time = ((clock.elapsedMs() - startMs) / wireMs).toFixed(1);
    throw new Error(
      `a ${task} on narrow links: ${ordered} of ${transactions} transactions after ${time} times ` +
        `the wire's time, with ${(sent / need.bytes).toFixed(1)} times the bytes`,
    );
  }
  await referee.settle();
}
