// The simulator's figures for the docs: rounds to a head, and traffic, by committee size.
import type { Counters } from "../../actors/api.ts";
import { runMain } from "../../host/processes/program.ts";
import { range } from "../../protocol/bytes.ts";
import { faultsTolerated, type Mode, type Protocol } from "../../protocol/committee.ts";
import { print } from "../cli/streams.ts";
import { hostileScheduler } from "./hostile_scheduler.ts";
import { Referee } from "./referee.ts";
import { World } from "./world.ts";

const DELAY_MS = 50;
/** Until then the timers are still adapting to the delay. */
const WARM_UP_HEADS = 8;

interface Load {
  readonly size: number;
  readonly mode: Mode;
  readonly protocol?: Protocol;
  readonly heads: number;
  /** What each validator is given in each message delay. */
  readonly transactionBytes: number;
  readonly hostile?: boolean;
  readonly down?: number;
  readonly shared?: boolean;
}

/** Sums over all validators, over so many heads under steady load. */
export async function measure(load: Load): Promise<(name: keyof Counters) => number> {
  const { size, mode, heads, transactionBytes, hostile, down = 0, shared, protocol = 2 } = load;
  const world = new World({ seed: 1, size, mode, protocol, keys: "stand-in" });
  const referee = new Referee(world);
  world.carrier = (_from, _to, _envelope, deliver) =>
    void world.clock.setTimeout(deliver, DELAY_MS * world.random.between(1, 1.2));
  if (hostile) world.carrier = hostileScheduler(world, world.carrier);
  const running = world.machines.slice(down);
  const validators = running.map((machine) => world.start(machine));
  const data = new Uint8Array(transactionBytes);
  const countersAt = async (heads: number): Promise<Counters[]> => {
    const isDone = (): boolean => validators.every(({ counters }) => counters.heads >= heads);
    do {
      for (const machine of running) referee.submit(shared ? running : [machine], data);
    } while (!await referee.run(isDone, DELAY_MS * (hostile ? 10 : 1)));
    return validators.map(({ counters }) => ({ ...counters }));
  };
  await referee.run(() => false, 10 * DELAY_MS);
  const before = await countersAt(WARM_UP_HEADS);
  const after = await countersAt(WARM_UP_HEADS + heads);
  for (const machine of running) world.kill(machine);
  return (name) => after.reduce((sum, counters, i) => sum + counters[name] - before[i]![name], 0);
}

function row(...cells: (string | number)[]): void {
  print(
    `| ${cells.map((cell) => typeof cell === "number" ? cell.toFixed(2) : cell).join(" | ")} |`,
  );
}

function heading(...cells: string[]): void {
  print("");
  row(...cells);
  row(...range(cells.length).map(() => "---"));
}

async function roundsToHead(): Promise<void> {
  heading("N", "quick", "quick, f down", "quick, hostile", "rbc", "rbc, hostile");
  for (const size of [4, 7, 10, 16]) {
    const down = faultsTolerated(size);
    const cases = [{}, { down }, { hostile: true }, { mode: "rbc" }, {
      mode: "rbc",
      hostile: true,
    }] as const;
    const cells: number[] = [];
    for (const variation of cases) {
      const heads = "mode" in variation ? 20 : 100;
      const total = await measure({
        size,
        mode: "quick",
        heads,
        transactionBytes: 8,
        ...variation,
      });
      cells.push(total("headRounds") / total("heads"));
    }
    row(`${size}`, ...cells);
  }
}

async function traffic(): Promise<void> {
  heading(
    "N",
    "mode",
    "envelopes received a round",
    "bytes a round, nearly empty",
    "more bytes for each ordered byte",
  );
  const cases = [
    ...[4, 7, 16, 32, 64].map((size) => ({ size, mode: "quick" as const })),
    ...[4, 7, 16].map((size) => ({ size, mode: "rbc" as const })),
  ];
  for (const { size, mode } of cases) {
    const transactionBytes = 2048;
    const empty = await measure({ size, mode, heads: 6, transactionBytes: 0 });
    const loaded = await measure({ size, mode, heads: 6, transactionBytes });
    const roundBytes = empty("bytesReceived") / empty("unitsCreated");
    const payloadBytes = loaded("bytesReceived") - roundBytes * loaded("unitsCreated");
    row(
      `${size}`,
      mode,
      `${Math.round(empty("envelopesReceived") / empty("unitsCreated"))}`,
      `${Math.round(roundBytes)}`,
      payloadBytes / size / (loaded("transactionsProposed") * transactionBytes),
    );
  }
}

if (import.meta.main) await runMain(() => roundsToHead().then(traffic));
