// All the validators of a folder that `init` made, and their NATS servers, on this machine.
import { join } from "node:path";
import { type Committee, genesisOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { addressOf, urlsOf } from "../../transport/nats/names.ts";
import { readCommittee, readMember } from "../home/committee_file.ts";
import { httpUrlOf, MAX_SOURCES, type Overrides, readConfig } from "../home/config.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  type Home,
  homeIn,
  homesIn,
  MEMBER_FILE,
  readHome,
} from "../home/home.ts";
import { keepCommittee } from "../home/handovers.ts";
import { initNewcomer } from "../home/init.ts";
import { exists, makeFolder } from "../home/json_file.ts";
import { activeIn, newestIn } from "../home/local_homes.ts";
import { LOCAL_ORIGINS } from "../http/origins.ts";
import { createLogger } from "../io/logger.ts";
import { startNode } from "../validator/wiring.ts";
import { Child } from "./child.ts";
import { anyFreePort, isPortFree } from "./free_ports.ts";
import { LocalChange, type LocalChangePlan } from "./local_change.ts";
import { NatsProcess } from "./nats_process.ts";
import { spawnValidator } from "./validator_process.ts";

export interface LocalNetworkOptions {
  readonly dir: string;
  /**
   * A nats-server, to run on each loopback address that the committee names; or `external`, if
   * those run already; or `memory`, to run the validators in this process on the in-memory bus.
   */
  readonly bus: { readonly binary: string } | "external" | "memory";
  /** For every validator. Validator 0 has its feed on, unless this says otherwise. */
  readonly overrides?: Overrides;
  /** More variables for the validators' processes. */
  readonly env?: Record<string, string>;
  /** Chooses a newcomer's ports. By default they follow the others', where those are free. */
  readonly freePort?: () => number;
  /** Takes the validators' logs. */
  readonly onLine: (line: string) => void;
  /** Told when a validator ends without having been stopped. */
  readonly onExit?: (index: number, status: number) => void;
}

/** A validator's process, or what stands for one in memory. */
type Launched = Pick<Child, "running" | "exited" | "stop">;

function loopbackPortOf(url: string): number {
  const port = /^(?:127\.0\.0\.1|localhost):(\d+)$/.exec(addressOf(url))?.[1];
  if (port) return Number(port);
  throw new Error(`the committee names ${url}, which is not local; run each validator with --home`);
}

/** Validators are named by their homes, `v<i>`. Each home that it makes is named for its number. */
export class LocalNetwork {
  readonly memory: MemoryBus | undefined;
  readonly #urls: string[] = [];
  readonly #servers: NatsProcess[] = [];
  readonly #launched = new Map<number, Launched>();
  readonly #stopping = new WeakSet<Launched>();
  readonly #closing = new AbortController();
  #committee: Committee;
  #isChanging = false;

  constructor(readonly options: LocalNetworkOptions) {
    const { dir, bus } = options;
    this.#committee = readCommittee(join(dir, COMMITTEE_FILE));
    this.memory = bus === "memory" ? new MemoryBus() : undefined;
    const { numbers, members } = genesisOf(this.#committee);
    for (const index of [...numbers, ...this.homes]) this.#noteUrl(index);
    if (typeof bus === "string") return;
    const ports = new Set(members.flatMap(({ nats }) => urlsOf(nats)).map(loopbackPortOf));
    [...ports].forEach((port, i) => this.#addServer(port, `${i}`));
    for (const index of this.homes.filter((index) => exists(this.#storeOf(`v${index}`)))) {
      const { nats } = readMember(join(this.homeOf(index), MEMBER_FILE));
      this.#addServer(loopbackPortOf(nats), `v${index}`);
    }
  }

  /** The newest that any of its homes knows of. */
  get committee(): Committee {
    return this.#committee = newestIn(this.options.dir, this.#committee);
  }

  /** All that it has, ascending. */
  get homes(): number[] {
    return homesIn(this.options.dir);
  }

  /** Those that `open` starts: all that have not retired. */
  get active(): number[] {
    return activeIn(this.options.dir, this.committee);
  }

  /** Each validator's HTTP address. It grows with a change, and has holes where a home is elsewhere. */
  get urls(): readonly string[] {
    return this.#urls;
  }

  get servers(): readonly NatsProcess[] {
    return this.#servers;
  }

  homeOf(index: number): string {
    return homeIn(this.options.dir, index);
  }

  /** With the settings under which it runs here. */
  readHome(index: number): Home {
    return readHome(this.homeOf(index), this.#overridesOf(index));
  }

  /** Starts the servers, then these validators. It does not wait for them to order. */
  async open(indices: readonly number[] = this.active): Promise<void> {
    for (const server of this.servers) if (!this.#closing.signal.aborted) await server.start();
    for (const index of indices) await this.start(index);
  }

  /** Gives its number, once it orders. */
  async addValidator(): Promise<number> {
    return (await this.change({ add: 1 }))[0]!;
  }

  /** Gives the newcomer's number, once that orders and the old one, if it ran, has retired. */
  async replaceValidator(number: number): Promise<number> {
    return (await this.change({ add: 1, removed: [number] }))[0]!;
  }

  /** A whole change, approved by all the members that run here. Gives the newcomers' numbers. */
  async change(plan: LocalChangePlan): Promise<readonly number[]> {
    if (this.#isChanging) throw new Error("a change is under way; wait for its end");
    this.#isChanging = true;
    try {
      const change = await LocalChange.prepare(this, plan, this.#closing.signal);
      await change.carryOut();
      await change.retire();
      return change.newcomers;
    } finally {
      this.#isChanging = false;
    }
  }

  /** Makes a newcomer's home, and a server if each validator has its own, unless that has been done. */
  async provide(index: number, feed: boolean): Promise<void> {
    if (this.homes.includes(index)) return this.#noteUrl(index);
    const { members } = genesisOf(this.#committee);
    const ports = this.servers.map(({ options }) => options.port);
    const httpPort = this.#freePort(Number(new URL(this.urls[0]!).port) + index);
    let nats = this.committee.members[0]!.nats;
    if (ports.length > 1 && new Set(members.map((it) => it.nats)).size === members.length) {
      makeFolder(this.#storeOf(`v${index}`));
      const server = this.#addServer(
        this.#freePort(Math.max(...ports) + 1, httpPort),
        `v${index}`,
      )!;
      await server.start();
      // `close` may have stopped the others meanwhile.
      if (this.#closing.signal.aborted) await server.stop();
      nats = server.url;
    }
    initNewcomer(this.homeOf(index), nats, { httpPort, feed });
    this.#noteUrl(index);
  }

  isRunning(index: number): boolean {
    return this.#launched.get(index)?.running ?? false;
  }

  /** Its latest process, unless the network is in memory. */
  processOf(index: number): Child | undefined {
    const launched = this.#launched.get(index);
    return launched instanceof Child ? launched : undefined;
  }

  /** Does nothing if it runs. */
  async start(index: number): Promise<void> {
    if (this.#closing.signal.aborted || this.isRunning(index)) return;
    const { env, onLine, onExit } = this.options;
    // The folder's committee file may name no member that a newcomer could still ask.
    if (index >= genesisOf(this.#committee).size) keepCommittee(this.homeOf(index), this.committee);
    const [home, overrides, { memory }] = [this.readHome(index), this.#overridesOf(index), this];
    this.#noteUrl(index);
    let launched: Launched;
    if (memory) {
      const logger = createLogger(home.config, { validator: index }, onLine);
      const hosted = await startNode({
        home: home.dir,
        overrides,
        logger,
        bus: (number) => memory.bus(number),
      });
      const exited = hosted.stopped.then(() => 0, (error) => {
        logger("error", "stopped", { cause: messageOf(error) });
        return 1;
      }).finally(() => launched.running = false);
      launched = { running: true, exited, stop: async () => void (hosted.stop(), await exited) };
    } else launched = spawnValidator(home, overrides, { env, onLine });
    this.#launched.set(index, launched);
    launched.exited.then((status) => this.#stopping.has(launched) || onExit?.(index, status));
  }

  async stop(index: number, signal?: Deno.Signal): Promise<void> {
    const launched = this.#launched.get(index);
    if (!launched) return;
    this.#stopping.add(launched);
    await launched.stop(signal);
  }

  /** Passes SIGHUP on. Validators in memory have no credentials. */
  reload(): void {
    for (const index of this.#launched.keys()) this.processOf(index)?.signal("SIGHUP");
  }

  async close(): Promise<void> {
    this.#closing.abort(new Error("the network is stopping"));
    await Promise.all([...this.#launched.keys()].map((index) => this.stop(index)));
    await Promise.all(this.servers.map((server) => server.stop()));
  }

  #overridesOf(index: number): Overrides {
    const given = this.options.overrides;
    const { httpOrigins: listed } = readConfig(join(this.homeOf(index), CONFIG_FILE));
    const httpOrigins = given?.httpOrigins ?? [...LOCAL_ORIGINS, ...listed];
    const overrides = { ...given, httpOrigins };
    const feed = overrides.feed ?? (index === 0 || undefined);
    if (!this.memory || index < genesisOf(this.#committee).size) return { ...overrides, feed };
    // The in-memory bus has no clients, so a newcomer copies the log over HTTP.
    const sources = this.committee.numbers.flatMap((it) => it === index ? [] : this.urls[it] ?? []);
    return { ...overrides, feed, sources: sources.slice(0, MAX_SOURCES), sourcesOnly: true };
  }

  #noteUrl(index: number): void {
    const path = join(this.homeOf(index), CONFIG_FILE);
    this.#urls[index] = httpUrlOf(readConfig(path, this.options.overrides));
  }

  #storeOf(name: string): string {
    return join(this.options.dir, "nats", name);
  }

  #addServer(port: number, store: string): NatsProcess | undefined {
    const { bus } = this.options;
    if (typeof bus === "string") return undefined;
    this.#servers.push(new NatsProcess({ ...bus, port, storeDir: this.#storeOf(store) }));
    return this.#servers.at(-1);
  }

  /** The ports of validators that are stopped look free too. */
  #freePort(wanted: number, taken?: number): number {
    const { freePort } = this.options;
    const planned = [...this.urls, ...this.servers.map(({ url }) => url), `:${taken}`];
    for (let port = freePort?.() ?? wanted;; port = (freePort ?? anyFreePort)()) {
      const isPlanned = planned.some((url) => url?.endsWith(`:${port}`));
      if (port <= 65535 && !isPlanned && isPortFree(port)) return port;
    }
  }
}
