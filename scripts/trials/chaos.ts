// Breaks processes and servers at random under load, then checks what was promised along the way.
import { rmSync } from "node:fs";
import type { NatsConnection } from "@nats-io/nats-core";
import type { Child } from "../../host/processes/child.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { directQueueOf, sharedQueueOf } from "../../transport/nats/names.ts";
import { pause } from "../../transport/timing/pause.ts";
import { postTransaction } from "../cli/requests.ts";
import { Random } from "../sim/random.ts";
import { isKvEntry, KvLoad } from "./kv_load.ts";
import { type LogLine, type TrialNetwork, waitFor } from "./network.ts";
import { enqueue } from "./publisher.ts";

const PUBLISHERS = 8;
const LOAD_PAUSE_MS = 10;
const POSITIONS_BETWEEN_FAULTS = 12;

export interface ChaosOptions {
  /** It fixes the faults and their lengths, though not how the processes interleave. */
  readonly seed: number;
  /** Each kind of fault is done this many times. */
  readonly rounds: number;
  readonly report: (news: string) => void;
}

/** What the clients were told. */
class Acknowledgements {
  /** Transactions that were given a position. */
  readonly positions = new Map<string, number>();
  /** Transactions that the bus acknowledged since it last lost its storage. */
  readonly queued = new Set<string>();
  readonly sent = new Set<string>();
  /** Counts up before and after a loss of storage, so it is odd during one. */
  wipes = 0;

  next(): string {
    const text = `tx-${this.sent.size}`;
    this.sent.add(text);
    return text;
  }

  /** Throws if the log breaks a promise. */
  check(log: readonly LogLine[]): void {
    const texts = log.map(({ data }) => atob(data));
    const ordered = new Set<string>();
    for (const [position, text] of texts.entries()) {
      if (!this.sent.has(text) && !isKvEntry(text)) {
        throw new Error(`${text} was ordered and never sent`);
      }
      if (ordered.has(text)) {
        const entries = [log[texts.indexOf(text)], log[position]];
        throw new Error(`${text} was ordered twice: ${JSON.stringify(entries)}`);
      }
      ordered.add(text);
    }
    for (const [text, position] of this.positions) {
      if (texts[position] !== text) throw new Error(`${text} lost its position ${position}`);
    }
  }
}

async function publish(
  network: TrialNetwork,
  nats: NatsConnection,
  acks: Acknowledgements,
): Promise<void> {
  const { network: name, size } = network.committee;
  const to = acks.sent.size % (size + 1);
  const { subject } = to === size ? sharedQueueOf(name) : directQueueOf(name, to);
  const [text, wipes] = [acks.next(), acks.wipes];
  // Without a key, so that only the validators' own care keeps it from being ordered twice.
  const error = await enqueue(nats, subject, text);
  if (!error && wipes === acks.wipes && wipes % 2 === 0) acks.queued.add(text);
}

async function post(url: string, acks: Acknowledgements, signal: AbortSignal): Promise<void> {
  const text = acks.next();
  const entry = await postTransaction([url], utf8(text), text, signal).catch(() => undefined);
  if (entry) acks.positions.set(text, entry.position);
}

function faultsOf(
  network: TrialNetwork,
  acks: Acknowledgements,
  random: Random,
): Record<string, () => Promise<void>> {
  const server = network.servers[0]!;
  const aWhile = (): Promise<void> => pause(200 + random.below(1500));
  const kill = async (indices: readonly number[]): Promise<void> => {
    await Promise.all(indices.map((index) => network.stop(index, "SIGKILL")));
    await aWhile();
    for (const index of indices) await network.launch(index);
  };
  const freeze = async (child: Child): Promise<void> => {
    child.signal("SIGSTOP");
    await aWhile();
    await aWhile();
    child.signal("SIGCONT");
  };
  const restartBus = async (signal: Deno.Signal): Promise<void> => {
    await server.stop(signal);
    await aWhile();
    await server.start();
  };
  return {
    "SIGKILL of one validator": () => kill([random.pick(network.all)]),
    "SIGKILL of all validators": () => kill(network.all),
    "SIGSTOP of one validator": () => freeze(network.processOf(random.pick(network.all))!),
    "SIGSTOP of the bus": () => freeze(server.child!),
    "SIGKILL of the bus": () => restartBus("SIGKILL"),
    "SIGTERM of the bus": () => restartBus("SIGTERM"),
    "restart of the bus without its storage": async () => {
      acks.wipes++;
      await server.stop("SIGKILL");
      acks.queued.clear();
      rmSync(server.options.storeDir, { recursive: true });
      await aWhile();
      await server.start();
      acks.wipes++;
    },
  };
}

/** Waits until the log holds all that the bus has acknowledged so far. */
async function awaitQueued(network: TrialNetwork, acks: Acknowledgements): Promise<void> {
  const missing = new Set(acks.queued);
  let read = 0;
  await waitFor("all that the bus acknowledged is ordered", async () => {
    for (let page; (page = await network.page(0, read)).length > 0; read += page.length) {
      for (const { data } of page) missing.delete(atob(data));
    }
    if (missing.size === 0) return true;
    throw new Error(`${missing.size} are missing, such as ${missing.values().next().value}`);
  });
}

/** Throws if the network breaks a promise. It must be ordering, on one server of its own. */
export async function runChaos(
  network: TrialNetwork,
  { seed, rounds, report }: ChaosOptions,
): Promise<void> {
  const random = new Random(seed);
  const acks = new Acknowledgements();
  const faults = faultsOf(network, acks, random);
  const nats = await network.connect();
  const ending = new AbortController();
  const { signal } = ending;
  const load = [
    ...Array.from({ length: PUBLISHERS }, () => () => publish(network, nats, acks)),
    ...network.urls.map((url) => () => post(url, acks, signal)),
  ].map(async (send) => {
    for (; !signal.aborted; await pause(LOAD_PAUSE_MS, signal)) await send();
  });
  const kv = new KvLoad(network, seed);
  const calling = kv.run(signal);
  // Its failure is thrown below.
  calling.catch(() => {});
  try {
    await waitFor("the store's clients are connected", () => kv.hasBegun);
    for (let round = 0; round < rounds; round++) {
      for (const names = Object.keys(faults); names.length > 0;) {
        const name = names.splice(random.below(names.length), 1)[0]!;
        // A loss of storage voids the acknowledgements, so they are checked first.
        if (name.endsWith("without its storage")) await awaitQueued(network, acks);
        report(`${name} (${acks.positions.size} positions given, ${acks.sent.size} sent)`);
        await faults[name]!();
        // Some faults strike while the network is still recovering from the one before.
        const goal = acks.positions.size + POSITIONS_BETWEEN_FAULTS;
        if (random.chance(1 / 3)) await pause(random.below(1500));
        else await waitFor(`it orders after a ${name}`, () => acks.positions.size >= goal);
      }
    }
  } finally {
    ending.abort();
    await Promise.allSettled([calling]);
    await Promise.all(load);
  }
  await calling;
  report(kv.check());
  await network.ordering();
  await awaitQueued(network, acks);
  const marker = acks.next();
  const { position } = await network.post(0, marker);
  await network.until("has the last entry", ({ length }) => length > position);
  const logs = await Promise.all(network.all.map((index) => network.log(index)));
  const agreed = JSON.stringify(logs[0]!.slice(0, position + 1));
  for (const [index, log] of logs.entries()) {
    acks.check(log);
    if (JSON.stringify(log.slice(0, position + 1)) !== agreed) {
      throw new Error(`validator ${index} has another log`);
    }
    const { forkers } = await network.status(index);
    if (forkers.length > 0) throw new Error(`validator ${index} accuses ${forkers} of a fork`);
  }
  if (network.exits[0]) throw new Error(`validator ${network.exits[0].index} ended by itself`);
  report(
    `${position + 1} entries, the same in every log; ${acks.positions.size} positions kept`,
  );
}
