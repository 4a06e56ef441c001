// Replaces one validator of real processes after another, under a steady light load.
import { Command, Option } from "commander";
import { LocalChange } from "../../host/processes/local_change.ts";
import { runMain, stopSignal } from "../../host/processes/program.ts";
import { MAX_VALIDATORS } from "../../protocol/committee.ts";
import type { Client } from "../../transport/client/api.ts";
import { pause } from "../../transport/timing/pause.ts";
import { quantile } from "../bench/load.ts";
import { integer } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import { TrialNetwork } from "../trials/network.ts";

const SEND_INTERVAL_MS = 20;
/** Under load before the change, for comparison, and after it, for whatever it leaves behind. */
const MARGIN_MS = 2000;

interface Flags {
  readonly validators: number[];
  readonly runs: number;
  readonly servers: "one" | "each";
  readonly dead?: boolean;
}

interface Figures {
  /** From the first approval until every member of the new committee orders. */
  readonly changeMs: number;
  readonly longestMs: number;
  readonly longestBeforeMs: number;
}

/** Submits without waiting for answers while `during` lasts. Gives the longest wait of any of those. */
async function longestWait(client: Client, during: Promise<unknown>): Promise<number> {
  let isOver = false;
  const ended = during.finally(() => isOver = true);
  const waits: Promise<number>[] = [];
  ended.catch(() => {});
  for (; !isOver; await pause(SEND_INTERVAL_MS)) {
    const startMs = performance.now();
    waits.push(client.submit(crypto.randomUUID()).then(() => performance.now() - startMs));
    waits.at(-1)!.catch(() => {});
  }
  await ended;
  return Math.max(...await Promise.all(waits));
}

async function replaceOne(
  network: TrialNetwork,
  client: Client,
  isDead: boolean,
  signal: AbortSignal,
): Promise<Figures> {
  const [oldest, ...kept] = network.committee.numbers;
  if (isDead) await network.stop(oldest!, "SIGKILL");
  const change = await LocalChange.prepare(network, { add: 1, removed: [oldest!] }, signal);
  await longestWait(client, pause(MARGIN_MS, signal));
  const longestBeforeMs = await longestWait(client, pause(MARGIN_MS, signal));
  let changeMs = 0;
  const carryOut = async (): Promise<void> => {
    const startMs = performance.now();
    await change.carryOut();
    await network.until(
      "orders in the new committee",
      ({ state, members }) => state === "ordering" && !members.includes(oldest!),
      kept,
    );
    changeMs = performance.now() - startMs;
    await Promise.all([change.retire(), pause(MARGIN_MS, signal)]);
  };
  const longestMs = await longestWait(client, carryOut());
  return { changeMs, longestMs, longestBeforeMs };
}

async function bench({ validators: sizes, runs, servers, dead = false }: Flags): Promise<void> {
  const stopping = stopSignal();
  const row = (size: string, ...cells: string[]): void =>
    print(size.padStart(2) + cells.map((cell) => cell.padStart(26)).join(""));
  print(`In ms: the median of ${runs} changes, and their range.`);
  row("N", "the change takes", "longest wait during it", "longest wait before it");
  for (const validators of sizes) {
    await using network = await TrialNetwork.create({ validators, servers, dealer: false });
    await network.open();
    await network.ordering();
    const client = await network.client();
    const all: Figures[] = [];
    try {
      while (all.length < runs) all.push(await replaceOne(network, client, dead, stopping));
    } catch (error) {
      if (!stopping.aborted) console.error("%s", await network.report());
      throw error;
    } finally {
      await client.close();
    }
    const cellOf = (name: keyof Figures): string => {
      const values = all.map((figures) => Math.round(figures[name]));
      return `${quantile(values, 0.5)} (${Math.min(...values)} to ${Math.max(...values)})`;
    };
    row(`${validators}`, cellOf("changeMs"), cellOf("longestMs"), cellOf("longestBeforeMs"));
  }
}

const SIZES = [4, 7, 16];
const program = new Command("bench:change")
  .description("measure how long it takes to replace a validator, and how long transactions wait")
  .option(
    "--validators <counts...>",
    "the committees' sizes",
    (
      text: string,
      earlier: number[],
    ) => [...earlier === SIZES ? [] : earlier, integer(4, MAX_VALIDATORS)(text)],
    SIZES,
  )
  .option("--runs <count>", "changes at each size", integer(1, 100), 5)
  .addOption(
    new Option("--servers <servers>", "one NATS server for all, or one each")
      .choices(["one", "each"]).default("one"),
  )
  .option("--dead", "kill the validator first, and replace it without its help")
  .action(bench);

await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
