import { join } from "node:path";
import { COMMITTEE_FILE } from "../../host/home/home.ts";
import { Child } from "../../host/processes/child.ts";
import { obtainNatsServer, run } from "../../host/processes/debian.ts";
import { range } from "../../protocol/bytes.ts";
import type { Mode } from "../../protocol/committee.ts";
import type { Client, ClientOptions } from "../../transport/client/api.ts";
import { TrialNetwork } from "../trials/network.ts";
import { freePorts } from "../trials/ports.ts";
import type { Tree } from "./tree.ts";

export interface Shape {
  readonly validators?: number;
  readonly mode?: Mode;
  readonly dealer?: boolean;
  readonly servers?: "one" | "each";
  /** Between validators. */
  readonly delayMs?: number;
}

/** A trial network whose homes, validators and clients are all one tree's. */
export class BenchNetwork extends TrialNetwork {
  readonly #children = new Map<number, Child>();

  private constructor(dir: string, binary: string, readonly tree: Tree, readonly delayMs: number) {
    super({ dir, bus: { binary }, onLine: () => {} }, [], []);
  }

  static async of(tree: Tree, shape: Shape = {}): Promise<BenchNetwork> {
    const { validators = 4, mode = "quick", dealer = true, servers = "one", delayMs = 0 } = shape;
    const [dir, port] = [Deno.makeTempDirSync({ prefix: "aleph-" }), freePorts(2 * validators)];
    const nats = range(servers === "each" ? validators : 1)
      .map((i) => `nats://127.0.0.1:${port + i}`);
    const init = tree.command(
      "scripts/main.ts",
      ...["init", "--dir", dir, "--validators", `${validators}`, "--mode", mode],
      ...["--nats", nats.join(), "--http-port", `${port + validators}`],
      ...dealer ? ["--dealer"] : [],
    );
    await run(dir, undefined, ...init);
    return new BenchNetwork(dir, await obtainNatsServer(), tree, delayMs);
  }

  get committeePath(): string {
    return join(this.options.dir, COMMITTEE_FILE);
  }

  override launch(index: number): Promise<void> {
    const main = this.delayMs ? "scripts/bench/delayed_main.ts" : this.tree.validatorMain;
    const command = this.tree.command(main, this.homeOf(index), `${this.delayMs}`);
    if (!this.isRunning(index)) this.#children.set(index, new Child(command, { onLine: () => {} }));
    return Promise.resolve();
  }

  override async start(index: number): Promise<void> {
    await super.start(index);
    const { running, lines } = this.processOf(index)!;
    if (!running) throw new Error(`validator ${index} ended: ${lines.at(-1)}`);
  }

  override isRunning(index: number): boolean {
    return this.processOf(index)?.running ?? false;
  }

  override processOf(index: number): Child | undefined {
    return this.#children.get(index);
  }

  override async stop(index: number, signal: Deno.Signal = "SIGKILL"): Promise<void> {
    await this.processOf(index)?.stop(signal);
  }

  override client(servers?: readonly string[], options: ClientOptions = {}): Promise<Client> {
    const committee = Deno.readTextFileSync(this.committeePath);
    return this.tree.connect({ ...options, committee, servers });
  }

  /** Starts a follower, and gives its address. It may not answer yet. */
  addFollower(resources: AsyncDisposableStack): string {
    const port = freePorts();
    const command = this.tree.command(
      "scripts/main.ts",
      ...["follow", "--home", join(this.options.dir, `follower-${port}`)],
      ...["--committee", this.committeePath, "--http-port", `${port}`],
    );
    resources.adopt(new Child(command, { onLine: () => {} }), (it) => it.stop());
    return `http://127.0.0.1:${port}`;
  }

  override async close(): Promise<void> {
    await Promise.all(this.all.map((index) => this.stop(index)));
    await super.close();
  }
}
