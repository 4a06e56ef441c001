// A network of four, made by the commands, in which each validator runs either release.
import assert from "node:assert/strict";
import { join } from "node:path";
import { Child } from "../../host/processes/child.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { range } from "../../protocol/bytes.ts";
import { request } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { pause } from "../../transport/timing/pause.ts";
import { aleph, type RunOptions } from "../support/cli.ts";
import { enqueueAll, TrialNetwork, waitFor } from "../support/network.ts";
import { OLD_VALIDATOR } from "./first_release.ts";

const MAX_LOAD_STEPS = 3000;
const QUIET_MS = 2000;

/** Runs a command that must succeed without a warning, and gives its output. */
export async function succeeds(args, options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await aleph(args, options);
  const warnings = stderr.replace(/^\d+ ordered, \d+ on their way\n/gm, "");
  assert.deepEqual([code, warnings], [0, ""], `${args.join(" ")}: ${stderr}`);
  return stdout;
}

type Maker = (dir: string, nats: string, httpPort: number) => Promise<unknown>;

export function byInit(flags, release?: RunOptions): Maker {
  return (dir, nats, port) =>
    succeeds(["init", "--dir", dir, "--nats", nats, "--http-port", port, ...flags], release);
}

/** `releases` says whose `keygen` each operator runs. */
export function byCeremony(flags, releases: RunOptions[] = [{}, {}, {}, {}]): Maker {
  return async (dir, nats, port) => {
    const homes = releases.map((_, i) => join(dir, `v${i}`));
    await Promise.all(
      homes.map((home, i) =>
        succeeds(["keygen", "--home", home, "--nats", nats, "--http-port", port + i], releases[i])
      ),
    );
    await succeeds(["committee", ...homes, "--out", join(dir, "committee.json"), ...flags]);
  };
}

export class MixedNetwork extends TrialNetwork {
  readonly #old = new Map<number, Child>();

  get dir(): string {
    return this.options.dir;
  }

  async startOld(index: number): Promise<void> {
    const child = new Child([...OLD_VALIDATOR, this.homeOf(index)], {
      onLine: (line) => this.options.onLine(`0.1: ${line}`),
    });
    this.#old.set(index, child);
    await waitFor(`validator ${index} answers`, () => !child.running || this.status(index));
    assert(child.running, child.lines.join("\n"));
  }

  /** Starts the server and all validators, these on release 0.1, and waits until they order. */
  async openWithOld(old: readonly number[]): Promise<void> {
    await this.open([]);
    await Promise.all(this.all.map((i) => old.includes(i) ? this.startOld(i) : this.start(i)));
    await this.ordering();
  }

  override async stop(index: number, signal?: Deno.Signal): Promise<void> {
    await this.#old.get(index)?.stop(signal);
    this.#old.delete(index);
    await super.stop(index, signal);
  }

  override async close(): Promise<void> {
    await Promise.all([...this.#old.keys()].map((index) => this.stop(index)));
    await super.close();
  }

  async counter(index: number, name: string): Promise<number> {
    const metrics = await request(this.urls[index], "/metrics");
    return Number(RegExp(`^aleph_${name}_total (\\d+)$`, "m").exec(metrics)[1]);
  }

  /** Since their starts, these validators have blamed nobody, and none of their actors failed. */
  async assertPeace(indices = this.all): Promise<void> {
    for (const index of indices) {
      assert.deepEqual((await this.status(index)).forkers, []);
      for (const name of ["messages_rejected", "actor_restarts"]) {
        assert.equal(await this.counter(index, name), 0, `${name} of validator ${index}`);
      }
    }
  }

  /** Waits until nobody has made a unit for a while. */
  async idle(): Promise<void> {
    const units = async () =>
      `${await Promise.all(this.all.map((index) => this.counter(index, "units_created")))}`;
    await waitFor("no units are made", async () => {
      const before = await units();
      await pause(QUIET_MS);
      return before === await units();
    }, 10 * QUIET_MS);
  }

  /** Waits until these validators' logs have grown further. */
  async grows(indices = this.all): Promise<void> {
    const statuses = await Promise.all(indices.map((index) => this.status(index)));
    const top = Math.max(...statuses.map(({ length }) => length));
    await this.until("orders more", ({ certified }) => certified > top, indices);
  }

  /** Feeds the shared queue and each validator's own, until `end` gives all that was sent. */
  async load() {
    const nats = await this.connect();
    const subjects = ["aleph.dev.tx", ...this.all.map((index) => `aleph.dev.tx.${index}`)];
    const sent: string[] = [];
    const ending = new AbortController();
    const running = (async () => {
      for (let i = 0; i < MAX_LOAD_STEPS && !ending.signal.aborted; i++) {
        const texts = range(2 * subjects.length).map((j) => `load-${i}-${j}`);
        await enqueueAll(nats, (j) => subjects[j % subjects.length], texts);
        sent.push(...texts);
        await pause(200, ending.signal);
      }
    })();
    const end = () => (ending.abort(), running.then(() => sent));
    return { end, [Symbol.asyncDispose]: async () => void await end() };
  }
}

/** Nothing runs until the body opens it. On failure it shows the validators' logs and statuses. */
export async function withMixed(make: Maker, body: (network: MixedNetwork) => Promise<void>) {
  const dir = Deno.makeTempDirSync({ prefix: "aleph-" });
  const port = freePorts(5);
  await make(dir, `nats://127.0.0.1:${port}`, port + 1);
  const [lines, exits] = [[], []];
  const options = {
    dir,
    bus: { binary: await obtainNatsServer() },
    onLine: (line) => lines.push(line),
    onExit: (index, status) => exits.push({ index, status }),
  };
  await using network = new MixedNetwork(options, lines, exits);
  try {
    await body(network);
  } catch (error) {
    console.error(await network.report());
    throw error;
  }
}

/** What both releases say of an entry. */
export function essence(log) {
  return log.map(({ position, id, data }) => ({ position, id, data }));
}

/** As `agreedLog`, but for validators whose releases show different fields. */
export async function commonLog(network: MixedNetwork, length: number) {
  await network.until(`has ${length} final entries`, ({ certified }) => certified >= length);
  const logs = await Promise.all(network.all.map((index) => network.log(index).then(essence)));
  assert.equal(logs[0].length, length);
  for (const log of logs) assert.deepEqual(log, logs[0]);
  return logs[0];
}
