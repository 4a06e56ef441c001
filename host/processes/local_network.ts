// All the validators of a folder that `init` made, and their NATS servers, on this machine.
import { join } from "node:path";
import { range } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { addressOf, urlsOf } from "../../transport/nats/names.ts";
import { readCommittee } from "../home/committee_file.ts";
import { httpUrlOf, type Overrides, readConfig } from "../home/config.ts";
import { COMMITTEE_FILE, CONFIG_FILE, homeIn, readHome } from "../home/home.ts";
import { createLogger } from "../io/logger.ts";
import { startNode } from "../validator/wiring.ts";
import { Child } from "./child.ts";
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

export class LocalNetwork {
  readonly committee: Committee;
  /** Each validator's HTTP address. */
  readonly urls: readonly string[];
  readonly servers: readonly NatsProcess[];
  readonly memory: MemoryBus | undefined;
  readonly #launched = new Map<number, Launched>();
  readonly #stopping = new WeakSet<Launched>();
  #closed = false;

  constructor(readonly options: LocalNetworkOptions) {
    const { dir, bus, overrides } = options;
    this.committee = readCommittee(join(dir, COMMITTEE_FILE));
    this.urls = range(this.committee.size).map((index) =>
      httpUrlOf(readConfig(join(this.homeOf(index), CONFIG_FILE), overrides))
    );
    this.memory = bus === "memory" ? new MemoryBus() : undefined;
    const urls = this.committee.members.flatMap(({ nats }) => urlsOf(nats));
    this.servers = typeof bus === "string" ? [] : [...new Set(urls.map(loopbackPortOf))].map((
      port,
      i,
    ) => new NatsProcess({ binary: bus.binary, port, storeDir: join(dir, "nats", `${i}`) }));
  }

  homeOf(index: number): string {
    return homeIn(this.options.dir, index);
  }

  /** Starts the servers, then these validators. It does not wait for them to order. */
  async open(indices: readonly number[] = range(this.committee.size)): Promise<void> {
    for (const server of this.servers) if (!this.#closed) await server.start();
    for (const index of indices) await this.start(index);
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
    if (this.#closed || this.isRunning(index)) return;
    const { env, onLine, onExit } = this.options;
    const dir = this.homeOf(index);
    const feed = this.options.overrides?.feed ?? (index === 0 || undefined);
    const overrides = { ...this.options.overrides, feed };
    const home = readHome(dir, overrides);
    let launched: Launched;
    if (this.memory) {
      const logger = createLogger(home.config, { validator: index }, onLine);
      const hosted = await startNode({
        home: dir,
        overrides,
        logger,
        bus: this.memory.bus(index),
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
    this.#closed = true;
    await Promise.all(range(this.committee.size).map((index) => this.stop(index)));
    await Promise.all(this.servers.map((server) => server.stop()));
  }
}
