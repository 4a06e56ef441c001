// A throwaway network of real processes, for the chaos and soak tasks and for tests.
import { deepStrictEqual } from "node:assert/strict";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import type { Status } from "../../actors/api.ts";
import { nativeRuntime } from "../../host/crypto/native_runtime.ts";
import { initNetwork } from "../../host/home/init.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { LocalNetwork, type LocalNetworkOptions } from "../../host/processes/local_network.ts";
import { range } from "../../protocol/bytes.ts";
import { type Mode, type Parameters, seatOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Client, ClientOptions } from "../../transport/client/api.ts";
import { connectWith } from "../../transport/client/connect.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { urlsOf } from "../../transport/nats/names.ts";
import { pause } from "../../transport/timing/pause.ts";
import { anyStatusOf, postTransaction, request } from "../cli/requests.ts";
import { freePorts } from "./ports.ts";

const KEPT_LINES = 2000;

export interface TrialOptions extends Partial<Parameters> {
  readonly validators?: number;
  readonly mode?: Mode;
  /** True by default, since it starts sooner. */
  readonly dealer?: boolean;
  /** For every validator, as `--retain` takes it. */
  readonly retain?: string | undefined;
  /** One server for all (the default), one each, or the entries of servers that run already. */
  readonly servers?: "one" | "each" | readonly string[];
}

export interface LogLine {
  readonly position: number;
  readonly id: string;
  /** In base64. */
  readonly data: string;
}

/** Polls until the condition gives something. An error from it counts as "not yet". */
export async function waitFor<T>(
  claim: string,
  condition: () => T | Promise<T>,
  timeoutMs: number = 60_000,
): Promise<NonNullable<Exclude<T, false>>> {
  let cause = "";
  for (const endMs = performance.now() + timeoutMs; performance.now() < endMs; await pause(50)) {
    try {
      const value = await condition();
      if (value) return value as NonNullable<Exclude<T, false>>;
      cause = "";
    } catch (error) {
      cause = ` (${messageOf(error)})`;
    }
  }
  throw new Error(`gave up waiting until ${claim}${cause}`);
}

export class TrialNetwork extends LocalNetwork {
  readonly all: readonly number[] = range(this.committee.size);
  readonly #connections: NatsConnection[] = [];

  protected constructor(
    options: LocalNetworkOptions,
    /** The validators' latest log lines. */
    readonly lines: readonly string[],
    /** The validators that ended by themselves. */
    readonly exits: readonly { index: number; status: number }[],
  ) {
    super(options);
  }

  /** Makes the homes in a temporary folder. Nothing runs until `open`. */
  static async create(options: TrialOptions = {}): Promise<TrialNetwork> {
    const { validators = 4, mode = "quick", dealer = true, servers = "one", retain, ...rules } =
      options;
    const bus = typeof servers === "string" ? { binary: await obtainNatsServer() } : "external";
    const port = freePorts(2 * validators);
    const nats = range(validators).map((i) =>
      typeof servers === "string"
        ? `nats://127.0.0.1:${port + (servers === "each" ? i : 0)}`
        : servers[i % servers.length]!
    );
    const dir = Deno.makeTempDirSync({ prefix: "aleph-" });
    initNetwork(dir, port + validators, { ...rules, network: "dev", mode, dealer, nats });
    const lines: string[] = [];
    const exits: { index: number; status: number }[] = [];
    const onLine = (line: string): unknown => lines.push(line) > KEPT_LINES && lines.shift();
    const onExit = (index: number, status: number): unknown => exits.push({ index, status });
    const local = { dir, bus, onLine, onExit, overrides: { retain }, freePort: freePorts } as const;
    return new TrialNetwork(local, lines, exits);
  }

  /** Starts the servers, then these validators, and waits as `start` does. */
  override async open(indices: readonly number[] = this.all): Promise<void> {
    await super.open([]);
    await Promise.all(indices.map((index) => this.start(index)));
  }

  /** Waits until it answers or has ended. Processes do not come up in the order of their starts. */
  override async start(index: number): Promise<void> {
    await this.launch(index);
    const answers = async (): Promise<unknown> =>
      !this.isRunning(index) || await this.status(index);
    await waitFor(`validator ${index} answers`, answers);
  }

  /** Starts it without waiting, for a fault that is to strike while it comes up. */
  launch(index: number): Promise<void> {
    return super.start(index);
  }

  /** A newcomer's is a follower's until it has a number. */
  status(index: number): Promise<Status> {
    return anyStatusOf(this.urls[index]!) as Promise<Status>;
  }

  /** Waits until each of these validators' status passes the test. */
  async until(
    claim: string,
    test: (status: Status) => unknown,
    indices: readonly number[] = this.all,
    timeoutMs?: number,
  ): Promise<void> {
    for (const index of indices) {
      const holds = async (): Promise<unknown> => test(await this.status(index));
      await waitFor(`validator ${index} ${claim}`, holds, timeoutMs);
    }
  }

  ordering(indices?: readonly number[]): Promise<void> {
    return this.until(
      "is ordering",
      ({ state, bus }) => state === "ordering" && bus === "up",
      indices,
    );
  }

  /** Orders a text through one validator, trying again while that is unavailable. */
  post(
    index: number,
    text: string,
    key: string = crypto.randomUUID(),
  ): Promise<Omit<LogLine, "data">> {
    const data = new TextEncoder().encode(text);
    return waitFor(
      `validator ${index} orders a transaction`,
      () => postTransaction([this.urls[index]!], data, key, AbortSignal.timeout(30_000)),
    );
  }

  async page(index: number, from: number, limit: number = 10_000): Promise<LogLine[]> {
    const text = await request(this.urls[index]!, `/log?from=${from}&limit=${limit}`);
    return text.split("\n").slice(0, -1).map((line) => JSON.parse(line));
  }

  async log(index: number): Promise<LogLine[]> {
    const lines: LogLine[] = [];
    for (let page; (page = await this.page(index, lines.length)).length > 0;) lines.push(...page);
    return lines;
  }

  /** Waits for `length` entries. It throws unless these validators then hold the same, and no more. */
  async agreedLog(length: number, indices: readonly number[] = this.all): Promise<LogLine[]> {
    await this.until(`has ${length} entries`, (status) => status.length >= length, indices);
    const first = await this.log(indices[0]!);
    deepStrictEqual(first.length, length, `the log has ${first.length} entries, not ${length}`);
    for (const index of indices.slice(1)) {
      const same = JSON.stringify(await this.log(index)) === JSON.stringify(first);
      if (!same) throw new Error(`validators ${indices[0]} and ${index} hold different logs`);
    }
    return first;
  }

  /** A plain NATS client of a validator's server. It is closed with the network. */
  async connect(index: number = 0): Promise<NatsConnection> {
    const connection = await connect({
      servers: urlsOf(seatOf(this.committee, index)!.nats),
      maxReconnectAttempts: -1,
      reconnectTimeWait: 100,
      noAsyncTraces: true,
    });
    this.#connections.push(connection);
    return connection;
  }

  /** A verifying client, over NATS or HTTP addresses. The caller closes it. */
  client(servers?: readonly string[], options: ClientOptions = {}): Promise<Client> {
    const committee = committeeText(this.committee);
    return connectWith(nativeRuntime, { ...options, committee, servers });
  }

  /** What to show when a trial fails. */
  async report(): Promise<string> {
    const statuses = await Promise.all(
      this.homes.filter((index) => this.urls[index]).map((index) =>
        this.status(index).then(({ peers: _, ...rest }) => JSON.stringify(rest), messageOf)
      ),
    );
    return [...this.lines.slice(-60), ...statuses].join("\n");
  }

  /** Stops everything and deletes the folder. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
    await this.close();
    Deno.removeSync(this.options.dir, { recursive: true });
  }
}
