// Work over a narrow link, on a network of real processes.
import { join } from "node:path";
import { committeeText } from "../../host/home/committee_file.ts";
import { COMMITTEE_FILE } from "../../host/home/home.ts";
import { range } from "../../protocol/bytes.ts";
import type { Mode } from "../../protocol/committee.ts";
import { RECORD_HEAD_BYTES } from "../../protocol/log/transaction.ts";
import type { Client } from "../../transport/client/api.ts";
import { pause } from "../../transport/timing/pause.ts";
import { NarrowLink } from "./narrow_link.ts";
import { type TrialNetwork, waitFor } from "./network.ts";

/** The client's own keys have so many bytes. */
const KEY_BYTES = 20;
const TIMEOUT_MS = 300_000;

export interface Workload {
  readonly count: number;
  /** Of each transaction's data. */
  readonly bytes: number;
}

export interface LinkCost {
  /** The time that it took, as a multiple of what the needed bytes take on the wire. */
  readonly time: number;
  /** The bytes that the link carried, as a multiple of those needed. */
  readonly bytes: number;
  readonly dropped: number;
}

/** What a load takes as records, which is the least that can carry it. */
function bytesOf({ count, bytes }: Workload): number {
  return count * (RECORD_HEAD_BYTES + KEY_BYTES + bytes);
}

/** What each of four validators must send to have a byte ordered, if all propose alike. */
export function uplinkShareOf(mode: Mode): number {
  // Three copies of its quarter. Or three halves of that, and its half of everything to three.
  return mode === "quick" ? 3 / 4 : 3 / 8 + 3 / 2;
}

async function submitAll(client: Client, { count, bytes }: Workload): Promise<void> {
  const data = new Uint8Array(bytes);
  const calls: Promise<number>[] = [];
  for (const _ of range(count)) {
    await client.ready();
    calls.push(client.submit(data));
    calls.at(-1)!.catch(() => {});
  }
  await Promise.all(calls);
}

async function withClient<T>(
  opening: Promise<Client>,
  body: (it: Client) => Promise<T>,
): Promise<T> {
  const client = await opening;
  return await body(client).finally(() => client.close());
}

/** Orders a load over no narrow link. */
export function preload(network: TrialNetwork, load: Workload): Promise<void> {
  return withClient(network.client(), (client) => submitAll(client, load));
}

async function measure(
  links: readonly NarrowLink[],
  way: "up" | "down",
  neededBytes: number,
  work: () => Promise<unknown>,
): Promise<LinkCost> {
  const sum = (part: (link: NarrowLink) => number): number =>
    links.reduce((total, link) => total + part(link), 0);
  const [startMs, startBytes] = [performance.now(), sum((link) => link[way].bytes)];
  const startEnded = sum((link) => link.ended);
  await work();
  const wireMs = 1000 * neededBytes / links[0]![way].bytesPerSecond;
  return {
    time: (performance.now() - startMs) / wireMs,
    bytes: (sum((link) => link[way].bytes) - startBytes) / links.length / neededBytes,
    dropped: sum((link) => link.ended) - startEnded,
  };
}

/** Gives a validator a committee file of its own. Addresses are not in the fingerprint. */
function readdress(network: TrialNetwork, index: number, addresses: readonly string[]): void {
  const { committee } = network;
  const members = committee.members.map((member, i) => ({ ...member, nats: addresses[i]! }));
  const path = join(network.homeOf(index), COMMITTEE_FILE);
  Deno.writeTextFileSync(path, committeeText({ ...committee, members }));
}

/** The same addresses, each over the link. */
async function over(link: NarrowLink, urls: readonly string[]): Promise<string[]> {
  const narrow = new Map<string, string>();
  for (const url of new Set(urls)) narrow.set(url, await link.to(url));
  return urls.map((url) => narrow.get(url)!);
}

function entriesOf({ committee }: TrialNetwork): string[] {
  return committee.members.map(({ nats }) => nats);
}

export interface ClientCase {
  readonly megabits: number;
  readonly load: Workload;
  /** NATS or HTTP addresses, one for each validator. By default those of the committee. */
  readonly urls?: readonly string[];
}

async function clientCase(
  network: TrialNetwork,
  { megabits, load, urls = entriesOf(network) }: ClientCase,
  way: "up" | "down",
  work: (client: Client) => Promise<void>,
): Promise<LinkCost> {
  await using link = new NarrowLink(megabits);
  let faults = 0;
  const outcome = await withClient(
    network.client(await over(link, urls), { onFault: () => faults++ }),
    (client) => measure([link], way, bytesOf(load), () => work(client)),
  );
  // HTTP also closes connections that are idle, so there a request that is given up counts.
  return urls[0]!.startsWith("http:") ? { ...outcome, dropped: faults } : outcome;
}

/** Reads a load that the log starts with. */
export function tailCase(network: TrialNetwork, plan: ClientCase): Promise<LinkCost> {
  return clientCase(network, plan, "down", async (client) => {
    for await (const { position } of client.tail({ signal: AbortSignal.timeout(TIMEOUT_MS) })) {
      if (position === plan.load.count - 1) break;
    }
  });
}

export function submitCase(network: TrialNetwork, plan: ClientCase): Promise<LinkCost> {
  return clientCase(network, plan, "up", (client) => submitAll(client, plan.load));
}

/** On a network that does not run yet, and is stopped again. One server for all is behind each link. */
export async function burstCase(
  network: TrialNetwork,
  megabits: number,
  load: Workload,
): Promise<LinkCost> {
  await using stack = new AsyncDisposableStack();
  const entries = entriesOf(network);
  const isShared = new Set(entries).size === 1;
  // What others read from a validator's own server leaves by that validator's uplink.
  const links = network.all.map(() =>
    stack.use(new NarrowLink(isShared ? megabits : Infinity, megabits))
  );
  const narrow = await Promise.all(links.map((link, i) => link.to(entries[i]!)));
  for (const i of network.all) {
    readdress(network, i, isShared ? entries.map(() => narrow[i]!) : narrow.with(i, entries[i]!));
  }
  stack.defer(() => network.close());
  await network.open();
  await network.ordering();
  const body = new Uint8Array(load.bytes);
  const post = async (i: number): Promise<void> => {
    const url = `${network.urls[i % network.all.length]}/tx`;
    const init = {
      method: "POST",
      body,
      headers: { "idempotency-key": `${i}`.padStart(KEY_BYTES, "0") },
    };
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    // A validator that is full, or has waited long, says so. With its key, a retry is harmless.
    for (let status = 0; status !== 200;) {
      const response = await fetch(url, { ...init, signal });
      await response.body?.cancel();
      if ((status = response.status) !== 200) await pause(100);
    }
  };
  const needed = bytesOf(load) * uplinkShareOf(network.committee.mode);
  return await measure(links, "down", needed, () => Promise.all(range(load.count).map(post)));
}

/** On a network whose last validator is down, and lacks the load. It stops that validator again. */
export async function catchUpCase(
  network: TrialNetwork,
  megabits: number,
  load: Workload,
): Promise<LinkCost> {
  const last = network.all.length - 1;
  const { length } = await network.status(0);
  await using link = new NarrowLink(megabits);
  readdress(network, last, await over(link, entriesOf(network)));
  try {
    await network.launch(last);
    await waitFor("it connects", () => link.opened > 0);
    return await measure(
      [link],
      "down",
      bytesOf(load),
      () => network.until("catches up", (it) => it.length >= length, [last], TIMEOUT_MS),
    );
  } finally {
    await network.stop(last);
  }
}
